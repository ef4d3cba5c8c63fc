"""A law of scipy.stats by its `mean`, with its `cv` or `sd` in place of its shape."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from scipy import optimize, special

from ...estimators.laws.margins import named_margin

_MOMENTS = ("mean", "cv", "sd")
_CV_RANGE = 1e-3, 1e3


def _inverse_shape(log_ratio: Callable[[float], float], cv: float, most: float) -> float:
    """The c for which `log_ratio` at 1 / c, which is log E X^2 / (E X)^2, gives this cv."""
    root = optimize.brentq(lambda x: log_ratio(x) - math.log1p(cv**2), 1e-6, most, xtol=1e-16)
    return 1 / float(root)


def _of_weibull(x: float) -> float:
    return float(special.gammaln(1 + 2 * x) - 2 * special.gammaln(1 + x))


def _of_fisk(x: float) -> float:
    return math.log(math.tan(math.pi * x) / (math.pi * x))


def _lomax(cv: float) -> float:
    if cv <= 1:
        raise ValueError(f'a lomax law has a cv above 1, not {cv:g}. Take "pareto" or "gamma".')
    return 2 * cv**2 / (cv**2 - 1)


_BELOW_HALF = 0.5 - 1e-12
_SHAPES: dict[str, tuple[str, Callable[[float], float]]] = {
    "lognorm": ("s", lambda cv: math.sqrt(math.log1p(cv**2))),
    "gamma": ("a", lambda cv: cv**-2),
    "invgamma": ("a", lambda cv: 2 + cv**-2),
    "invgauss": ("mu", lambda cv: cv**2),
    "lomax": ("c", _lomax),
    "pareto": ("b", lambda cv: 1 + math.sqrt(1 + cv**-2)),
    "genpareto": ("c", lambda cv: (1 - cv**-2) / 2),
    "weibull_min": ("c", lambda cv: _inverse_shape(_of_weibull, cv, 50)),
    "invweibull": ("c", lambda cv: _inverse_shape(lambda x: _of_weibull(-x), cv, _BELOW_HALF)),
    "fisk": ("c", lambda cv: _inverse_shape(_of_fisk, cv, _BELOW_HALF)),
}
"""The name of each family's shape, and its value for a coefficient of variation."""


def numbers_in(table: Mapping[str, Any]) -> dict[str, float]:
    for key, value in table.items():
        if type(value) not in (int, float):
            raise ValueError(f"{key} should be a number, not {value!r:.60}.")
    return {key: float(value) for key, value in table.items()}


def scipy_keywords(name: str, table: Mapping[str, Any]) -> dict[str, float]:
    """Those of the law that a table describes, by moments or as SciPy does. Raises ValueError."""
    keywords = numbers_in(table)
    if keywords.keys() & _MOMENTS:
        keywords = dict(_matched(name, tuple(keywords.items())))
    named_margin(name, **keywords)
    return keywords


@lru_cache(maxsize=512)
def _matched(name: str, items: tuple[tuple[str, float], ...]) -> Mapping[str, float]:
    from scipy import stats

    shapes = dict(items)
    mean, cv, sd = (shapes.pop(key, None) for key in _MOMENTS)
    family = vars(stats).get(name)
    if not isinstance(family, stats.rv_continuous) or family.name == "norm":
        named_margin(name, **dict(items))  # which says what it takes
    if mean is None or not 0 < mean < math.inf:
        raise ValueError(f"{name} needs a mean above 0, if it is given by its moments.")
    if placed := shapes.keys() & {"loc", "scale"}:
        raise ValueError(f"give either mean or {min(placed)}, not both.")
    if cv is not None and sd is not None:
        raise ValueError("give either cv or sd, not both.")
    if (cv := cv if sd is None else sd / mean) is not None:
        if name not in _SHAPES:
            raise ValueError(f"a cv or sd can be matched for {', '.join(_SHAPES)}, not {name}.")
        if not _CV_RANGE[0] <= cv <= _CV_RANGE[1]:
            raise ValueError(f"the cv is {cv:g}, outside {_CV_RANGE[0]:g} to {_CV_RANGE[1]:g}.")
        shape, solve = _SHAPES[name]
        if shape in shapes:
            raise ValueError(f"give either {shape} or {'cv' if sd is None else 'sd'}, not both.")
        shapes[shape] = solve(cv)
    elif name in _SHAPES and not shapes:
        raise ValueError(f"{name} needs cv, sd or {_SHAPES[name][0]} beside its mean.")
    if not 0 < named_margin(name, **shapes).mean < math.inf:
        raise ValueError(f"this {name} law has no positive mean to match. Give scale instead.")
    return shapes | {"scale": mean / float(vars(stats)[name].mean(**shapes))}
