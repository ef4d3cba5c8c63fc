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
    other_log_mass: Function | None = None  # by another formula, which rounds differently
    credible: float = math.inf  # the logit beyond which the law is known to be wrong, but smooth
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

    def defines(*methods: str) -> bool:
        base = stats.rv_discrete if discrete else stats.rv_continuous
        return any(getattr(type(family), method) is not getattr(base, method) for method in methods)

    shapes, keywords, loc, scale = law.args, law.kwds, 0.0, 1.0
    # Without loc and scale an end at zero stays there, where doubles are dense. But a family that
    # overrides the public methods has its own idea of them, as levy_stable does at alpha = 1.
    if not defines("pmf" if discrete else "pdf", "cdf"):
        _, loc, scale = family._parse_args(*shapes, **keywords)
        shapes = shapes[: family.numargs]
        keywords = {key: value for key, value in keywords.items() if key not in ("loc", "scale")}
    if not (math.isfinite(loc) and math.isfinite(scale)):
        raise ValueError(f"{name}: loc and scale must be finite.")

    def call(method: str, *x: Array) -> Array:
        return np.asarray(getattr(family, method)(*x, *shapes, **keywords), dtype=float)

    def log_of(method: str) -> Function:
        # The default logsf and logcdf find the median anew at every call.
        if defines(f"_log{method}"):
            return partial(call, f"log{method}")
        return _log_of(partial(call, method))

    def log_mass(k: Array) -> Array:
        logs = np.log(call("pmf", k))
        if defines("_logpmf") and np.any(tiny := ~(logs > -700)):
            logs[tiny] = call("logpmf", k[tiny])
        return logs

    has_density = discrete or defines("pdf", "_pdf", "_logpdf")
    ends = call("support")
    if isinstance(family, type(stats.vonmises)):
        ends = np.array([-math.pi, math.pi])  # SciPy repeats a circular law along the whole line
    return Source(
        name,
        discrete,
        float(ends[0]),
        float(ends[1]),
        partial(_guarded, log_mass if discrete else log_of("pdf")) if has_density else None,
        partial(_either, log_of("cdf"), log_of("sf")) if defines("cdf", "_cdf") else None,
        partial(call, "ppf", _QUARTILES),
        other_log_mass=partial(call, "logpmf") if discrete and defines("_logpmf") else None,
        # The stable density is a quadrature that fades out, just as a tempered power law would.
        credible=18.0 if isinstance(family, type(stats.levy_stable)) else math.inf,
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
