"""Count laws as users give them: by a mean, by two moments, or as a law of SciPy's."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ...numerics.logits import expit
from ..margins import Margin, as_margin
from ..margins.named import table_of
from .counts import NEGLIGIBLE_COUNT, Counts, ListedCounts, PanjerCounts
from .payments import logits_at

_MOST_LISTED, _MOST_OF_A_POWER_LAW = 2**21, 2**15
_SAME = 1e-12  # moments that differ by less are taken to be equal


def count_law(mean: float, variance: float) -> Any:
    """The count law with a given mean and variance.

    Parameters
    ----------
    mean, variance : float
        Of the number of claims in a year.

    Returns
    -------
    frozen scipy.stats distribution
        Poisson if the two are equal, and negative binomial if the variance is larger. If it is
        smaller, binomial with n = mean^2 / (mean - variance). Where that is not a whole number,
        a mixture of the binomial laws on either side, which has exactly these moments.

    Examples
    --------
    >>> round(float(count_law(10, 25).var()), 9)
    25.0
    """
    from scipy import stats

    if not (0 <= mean < math.inf and 0 <= variance < math.inf):
        raise ValueError(
            "The mean and the variance of a count must be finite and not negative, not "
            f"{mean:g} and {variance:g}."
        )
    if abs(variance - mean) <= _SAME * mean:
        return stats.poisson(mean)
    if mean == 0:
        raise ValueError(f"A count with a mean of 0 cannot have a variance of {variance:g}.")
    if variance > mean:
        return stats.nbinom(mean**2 / (variance - mean), mean / variance)
    least = mean % 1 * (1 - mean % 1)
    if variance < least - _SAME * mean:
        raise ValueError(
            f"No count with a mean of {mean:g} has a variance of {variance:g}: whole numbers with "
            f"that mean have a variance of at least {least:g}."
        )
    trials = mean**2 / (mean - variance)
    if abs(trials - round(trials)) <= _SAME * trials and round(trials) >= mean:
        return stats.binom(round(trials), mean / round(trials))
    reach, n = 12 * math.sqrt(mean) + NEGLIGIBLE_COUNT, max(math.ceil(trials), math.ceil(mean))
    k = np.arange(max(int(mean - reach), 0), min(int(mean + reach), n) + 1)
    wide = stats.binom.pmf(k, n, mean / n)
    if n - 1 >= mean:
        narrow, share = stats.binom.pmf(k, n - 1, mean / (n - 1)), (trials - n + 1) * n / trials
    else:
        narrow = np.maximum(1 - np.abs(k - mean), 0)
        share = (variance - least) / max(mean * (1 - mean / n) - least, 1e-300)
    masses = narrow + float(np.clip(share, 0, 1)) * (wide - narrow)
    return stats.rv_discrete(name="binomial mixture", values=(k, masses / masses.sum()))()


def as_counts(frequency: Any) -> tuple[Counts, tuple[float, float]]:
    """The law, and its support."""
    if isinstance(frequency, Real) and not isinstance(frequency, bool):
        if not 0 <= (rate := float(frequency)) < math.inf:
            raise ValueError(
                f"The frequency is {rate:g}, but a mean number of claims must be finite and not "
                "negative."
            )
        return PanjerCounts(rate), (0.0, math.inf if rate else 0.0)
    if (table := table_of(frequency)) and (counts := _in_panjer_class(table)):
        most = table["n"] if counts.contagion < 0 else math.inf
        return counts, (counts.shift, counts.shift + (most if counts.rate else 0.0))
    try:
        margin = as_margin(frequency)
    except TypeError:
        raise TypeError(
            "The frequency is a mean number of claims, or a count law such as "
            f"scipy.stats.nbinom(5, 0.1), not {frequency!r}."
        ) from None
    except ValueError as error:
        raise ValueError(f"The frequency is no count law. {error}") from None
    if not margin.step or margin.step % 1 or margin.origin % 1:
        kind = "takes values that are not whole numbers" if margin.step else "is continuous"
        raise ValueError(
            f"The frequency {kind}. A number of claims needs a count law, such as poisson, nbinom "
            "or binom."
        )
    if margin.low < 0:
        raise ValueError(f"The frequency goes down to {margin.low:g}: a count cannot be negative.")
    return _listed(margin), (margin.low, margin.high)


def _in_panjer_class(table: dict[str, Any]) -> PanjerCounts | None:
    """None for any other law, and for parameters that are wrong or degenerate."""
    name, n, p, shift = (
        table["distribution"],
        table.get("n", 1),
        table.get("p"),
        table.get("loc", 0),
    )
    if shift < 0 or not float(shift).is_integer():
        return None
    if name == "poisson" and 0 <= table["mu"] < math.inf:
        return PanjerCounts(table["mu"], 0.0, int(shift))
    if p is None or not (0 < p < 1 and 0 < n < math.inf):
        return None
    if name in ("nbinom", "geom"):
        return PanjerCounts(n * (1 - p) / p, 1 / n, int(shift) + (name == "geom"))
    return PanjerCounts(n * p, -1 / n, int(shift)) if name == "binom" and n % 1 == 0 else None


def _listed(margin: Margin) -> ListedCounts:
    first, middle, last = margin.quantile(NEGLIGIBLE_COUNT * np.array([-1.0, 0.0, 1.0])).tolist()
    if middle - first > _MOST_LISTED:
        raise ValueError(
            f"The frequency has more than {_MOST_LISTED:,} likely values, which is too many to "
            "list. Use poisson, nbinom or binom."
        )
    is_power = margin.tail_indices[1] < math.inf
    end = min(last, 8 * middle + _MOST_OF_A_POWER_LAW if is_power else last, first + _MOST_LISTED)
    logits = logits_at(margin, np.arange(first, end + 1))
    below, above = np.append(0, expit(logits)), np.append(1, expit(-logits))
    masses = np.where(logits < 0, np.diff(below), -np.diff(above))
    if end == last:
        return ListedCounts(int(first), masses)
    return ListedCounts(int(first), masses, float(above[-1]), margin)
