"""One view of SciPy's two kinds of distribution: the frozen ones and the random variables."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array, Vector

Function = Callable[[Array], Array]

_QUARTILES = np.array([0.25, 0.5, 0.75])


@dataclass(frozen=True)
class Source:
    """The law of loc + scale X, where all else describes X.

    A function is None if SciPy would only derive it from the other, slowly and inexactly.
    """

    name: str
    discrete: bool
    low: float
    high: float
    log_density: Function | None  # or of the mass, for a discrete law
    log_tail: Callable[[int, Array], Array] | None  # of P(X <= x) on side -1, of P(X > x) on side 1
    quartiles: Callable[[], Vector]
    landmarks: tuple[float, ...] = ()  # further places with mass, which a search might miss
    loc: float = 0.0
    scale: float = 1.0

    @property
    def support(self) -> tuple[float, float]:
        return self.loc + self.scale * self.low, self.loc + self.scale * self.high


def of_frozen(law: Any) -> Source:
    from scipy import stats

    family = law.dist
    discrete = isinstance(family, stats.rv_discrete)
    name = family.name or type(family).__name__
    _support(law, name)
    # Without loc and scale an end at zero stays there, where doubles are dense.
    shapes, loc, scale = family._parse_args(*law.args, **law.kwds)
    if not (math.isfinite(loc) and math.isfinite(scale)):
        raise ValueError(f"{name}: loc and scale must be finite.")

    def defines(*methods: str) -> bool:
        base = stats.rv_discrete if discrete else stats.rv_continuous
        return any(getattr(type(family), method) is not getattr(base, method) for method in methods)

    def bound(method: Callable[..., Array]) -> Function:
        return lambda x: method(x, *shapes)

    has_density = discrete or defines("_pdf", "_logpdf")
    density = family.logpmf if discrete else family.logpdf
    # The default logsf finds the median anew at every call.
    below = bound(family.logcdf) if defines("_logcdf") else _log_of(bound(family.cdf))
    above = bound(family.logsf) if defines("_logsf") else _log_of(bound(family.sf))
    ends = np.asarray(family.support(*shapes), dtype=float)
    if isinstance(family, type(stats.vonmises)):
        ends = np.array([-math.pi, math.pi])  # SciPy repeats a circular law along the whole line
    return Source(
        name,
        discrete,
        float(ends[0]),
        float(ends[1]),
        partial(_guarded, bound(density)) if has_density else None,
        partial(_either, below, above) if defines("_cdf") else None,
        lambda: family.ppf(_QUARTILES, *shapes),
        loc=float(loc),
        scale=float(scale),
    )


def of_variable(law: Any) -> Source:
    name = type(law).__name__
    low, high = _support(law, name)
    discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(law).__mro__)
    landmarks = [
        float(x)
        for part in getattr(law, "components", ())
        for x in (*part.support(), *part.icdf(np.array([1e-9, 0.25, 0.75, 1 - 1e-9])))
        if low < x < high
    ]
    return Source(
        name,
        discrete,
        low,
        high,
        partial(_guarded, law.logpmf if discrete else law.logpdf),
        partial(_either, _log_of(law.cdf), _log_of(law.ccdf)),
        lambda: law.icdf(_QUARTILES),
        tuple(landmarks),
    )


def _support(law: Any, name: str) -> tuple[float, float]:
    low, high = law.support()
    if np.ndim(low) or np.ndim(high):
        raise ValueError(f"{name}: a margin is one law, so its parameters cannot be arrays.")
    if not low <= high:
        raise ValueError(f"{name}: the parameters are out of range.")
    return float(low), float(high)


def _log_of(function: Function) -> Function:
    return lambda x: np.log(function(x))


def _either(below: Function, above: Function, side: int, x: Array) -> Array:
    return _guarded(above if side > 0 else below, x)


def _guarded(function: Function, x: Array) -> Array:
    """NaN in place of the errors that some special functions raise at extreme arguments."""
    flat = np.ravel(x)
    try:
        values = np.asarray(function(flat), dtype=float)
    except ArithmeticError:
        if len(flat) == 1:
            return np.full(np.shape(x), math.nan)
        values = np.concatenate([_guarded(function, half) for half in np.array_split(flat, 2)])
    return values.reshape(np.shape(x))
