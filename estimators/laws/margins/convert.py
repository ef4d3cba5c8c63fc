"""A margin from any univariate distribution of SciPy's."""

import warnings
from typing import Any

import numpy as np

from .base import Margin
from .continuous import continuous_margin, histogram_margin
from .discrete import discrete_margin, finite_margin
from .source import of_frozen, of_variable


def as_margin(law: Any) -> Margin:
    """From a margin, a frozen distribution, or a random variable such as `scipy.stats.Normal()`."""
    if isinstance(law, Margin):
        return law
    # A law is probed until its arithmetic fails, and the failures are judged by their results.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _convert(law)


def _convert(law: Any) -> Margin:
    from scipy import stats

    families = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(law, families):
        if law.shapes:
            raise ValueError(f"{law.name} needs its parameters: call it with {law.shapes}.")
        law = law()
    family: Any = getattr(law, "dist", None)
    if isinstance(family, families):
        source = of_frozen(law)
        if isinstance(family, stats.rv_histogram):
            edges = np.asarray(family._hbins, dtype=float)
            masses = family.pdf((edges[:-1] + edges[1:]) / 2) * np.diff(edges)
            return histogram_margin(source.loc + source.scale * edges, masses)
        if hasattr(family, "xk"):
            return finite_margin(source.loc + family.xk.astype(float), family.pk.astype(float))
    elif hasattr(law, "iccdf") and not isinstance(law, type):
        source = of_variable(law)
    else:
        raise TypeError(
            f"A margin is a univariate distribution, such as scipy.stats.lognorm(s=1), not {law!r}."
        )
    return discrete_margin(source) if source.discrete else continuous_margin(source)
