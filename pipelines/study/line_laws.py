"""The tables of a compound line's frequency and severity, and the laws that they stand for.

A checked table is SciPy's (`distribution` and its keywords), that of a law of the user's, or for a
frequency its `mean` and `variance`.
"""

import math
from collections.abc import Mapping
from typing import Any

from ...estimators.fitting.counts import FAMILIES
from ...estimators.laws.compound import count_law
from ...estimators.laws.margins import Margin, named_margin
from ..inputs.shipping import Shipped
from .by_moments import numbers_in, scipy_keywords
from .own_laws import form_of, law_table, own_keywords, own_law

Table = dict[str, Any]


def frequency_table(given: Any) -> Table:
    """Checked. One that is to be fitted has at most its `distribution`."""
    table = {"mean": given} if type(given) in (int, float) else law_table(given)
    if not isinstance(table, dict):
        raise ValueError(
            f"{given!r:.60} should be the claims a year, or a table such as "
            '{ mean = 20, variance = 50 } or { distribution = "nbinom", n = 5, p = 0.2 }.'
        )
    if "law" in table:
        own_keywords("law", table)
        return table
    name = table.pop("distribution", None)
    numbers = numbers_in(table)
    if not numbers and name in (None, *FAMILIES):
        return {"distribution": name} if name else {}
    if name is None or numbers.keys() & {"mean", "variance"}:
        return _count_moments(name, numbers)
    margin = named_margin(str(name), **numbers)
    if not hasattr(_frozen(name, numbers), "pmf") or margin.low < 0 or margin.low % 1:
        raise ValueError(f'this {name} law is not one of counts, as "poisson" and "nbinom" are.')
    if not 0 < margin.mean < math.inf:
        raise ValueError(f"its mean is {margin.mean:g}, but must be finite and above 0.")
    return {"distribution": name, **numbers}


def is_fitted(frequency: Table) -> bool:
    return frequency.keys() <= {"distribution"}


def severity_table(table: Table) -> Table:
    """Checked, and with SciPy's keywords in place of moments."""
    if form := form_of(table):
        if form == "sampler":
            raise ValueError("a sampler cannot be a severity, whose far tail must be known.")
        return {form: table[form], **own_keywords(form, table)}
    rest = dict(table)
    if not isinstance(name := rest.pop("distribution", None), str):
        raise ValueError(
            'name a law of scipy.stats, as in { distribution = "lognorm", mean = 10, cv = 2 }, or '
            'claims to fit one to, as in { data = "claims.csv", column = "paid" }.'
        )
    keywords = scipy_keywords(name, rest)
    if (low := named_margin(name, **keywords).low) < 0:
        raise ValueError(f"this {name} law reaches down to {low:g}, but no claim is negative.")
    return {"distribution": name, **keywords}


def frequency_law(table: Table, code: Shipped | None = None) -> Any:
    """A frozen law of SciPy's."""
    if code:
        return code.value
    keywords = dict(table)
    name = keywords.pop("distribution", None)
    return _frozen(name, keywords) if name else count_law(table["mean"], table["variance"])


def severity_law(table: Table, code: Shipped | None = None) -> Margin:
    keywords = dict(table)
    if code is None:
        return named_margin(keywords.pop("distribution"), **keywords)
    keywords.pop(form := str(form_of(table)))
    if not isinstance(law := own_law(form, code, keywords, (0.0, math.inf)), Margin):
        raise ValueError("a sampler cannot be a severity, whose far tail must be known.")
    return law


def in_words(table: Table) -> str:
    if form := form_of(table):
        return f"a {form} of your own"
    keywords = ", ".join(f"{k} = {x:g}" for k, x in table.items() if k != "distribution")
    return f"{table.get('distribution', 'nbinom' if _is_mixed(table) else 'binom')}({keywords})"


def _is_mixed(table: Table) -> bool:
    return bool(table.get("variance", 0) > table.get("mean", 0))


def _count_moments(name: Any, numbers: Mapping[str, float]) -> Table:
    if unknown := sorted(numbers.keys() - {"mean", "variance"}):
        cure = "Leave it out." if "mean" in numbers else "Name its distribution."
        raise ValueError(f"{unknown[0]} does not go with mean and variance. {cure}")
    if not 0 < (mean := numbers.get("mean", math.nan)) < math.inf:
        raise ValueError("it needs a mean, a number of claims a year above 0.")
    variance = numbers.get("variance", mean)
    count_law(mean, variance)
    family = "poisson" if variance == mean else "nbinom" if variance > mean else "binom"
    if name not in (None, family):
        raise ValueError(
            f'a mean of {mean:g} and a variance of {variance:g} make it "{family}", not "{name}".'
        )
    if family == "poisson":
        return {"distribution": family, "mu": mean}
    return {"mean": mean, "variance": variance}


def _frozen(name: Any, keywords: Mapping[str, float]) -> Any:
    from scipy import stats

    return vars(stats)[name](**keywords)
