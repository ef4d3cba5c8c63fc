"""A margin from its name in scipy.stats and its keywords, as a study file gives them."""

import difflib
import math
import sys
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from .base import Margin
from .convert import as_margin

_USUAL_NAMES = {
    "binomial": "binom",
    "chisquare": "chi2",
    "chisquared": "chi2",
    "exponential": "expon",
    "frechet": "invweibull",
    "gaussian": "norm",
    "generalizedpareto": "genpareto",
    "geometric": "geom",
    "gev": "genextreme",
    "gpd": "genpareto",
    "gumbel": "gumbel_r",
    "inversegamma": "invgamma",
    "inversegaussian": "invgauss",
    "loglogistic": "fisk",
    "lognormal": "lognorm",
    "negativebinomial": "nbinom",
    "normal": "norm",
    "stable": "levy_stable",
    "student": "t",
    "studentt": "t",
    "triangular": "triang",
    "weibull": "weibull_min",
}


def named_margin(name: str, /, **keywords: float) -> Margin:
    """For example `named_margin("lognorm", s=1.0, scale=2)`. Equal arguments share one margin."""
    for key, value in keywords.items():
        if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
            raise ValueError(f"{name}: {key} must be a number, not {value!r}.")
    return _build(name, tuple(sorted((key, float(value)) for key, value in keywords.items())))


def table_of(law: Any) -> dict[str, Any] | None:
    """The name and the keywords of a frozen law, if `named_margin` makes the same one of those."""
    stats: Any = sys.modules.get("scipy.stats")  # without which there is no such law
    family: Any = getattr(law, "dist", None)
    if not (stats and isinstance(family, stats.rv_continuous | stats.rv_discrete)):
        return None
    stock: Any = vars(stats).get(family.name)
    if type(family) is not type(stock) or (family.a, family.b) != (stock.a, stock.b):
        return None
    if isinstance(family, type(stats.levy_stable)):  # which has settings beside its keywords
        return None
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    keywords = dict(zip(names, law.args, strict=False)) | law.kwds
    if not all(isinstance(value, Real) for value in keywords.values()):
        return None
    return {"distribution": family.name} | {key: float(x) for key, x in keywords.items()}


@lru_cache(maxsize=512)
def _build(name: str, items: tuple[tuple[str, float], ...]) -> Margin:
    family, keywords = _family(name), dict(items)
    _check_keywords(name, family, keywords)
    _check_ranges(name, family, keywords)
    return as_margin(family(**keywords))


def _family(name: str) -> Any:
    from scipy import stats

    families = {
        key: value
        for key, value in vars(stats).items()
        if isinstance(value, stats.rv_continuous | stats.rv_discrete)
    }
    if name in families:
        return families[name]
    spellings = {key.replace("_", ""): key for key in families} | _USUAL_NAMES
    nearest = difflib.get_close_matches("".join(filter(str.isalnum, name.lower())), spellings, 1)
    advice = (
        f'Did you mean "{spellings[nearest[0]]}"?'
        if nearest
        else 'Use a name such as "lognorm", "gamma", "pareto", "t" or "poisson".'
    )
    if name in vars(stats):
        raise ValueError(f'"{name}" is not a univariate distribution of scipy.stats. {advice}')
    raise ValueError(f'scipy.stats has no distribution "{name}". {advice}')


def _check_keywords(name: str, family: Any, keywords: dict[str, float]) -> None:
    shapes = (family.shapes or "").replace(",", " ").split()
    optional = ["loc"] if hasattr(family, "pmf") else ["loc", "scale"]
    takes = f"{', '.join(shapes)} and optionally " if shapes else "only "
    advice = f"It takes {takes}{', '.join(optional)}."
    if unknown := [key for key in keywords if key not in shapes + optional]:
        raise ValueError(f'{name} has no parameter "{unknown[0]}". {advice}')
    if missing := [key for key in shapes if key not in keywords]:
        raise ValueError(f"{name} needs a value for {', '.join(missing)}. {advice}")


def _check_ranges(name: str, family: Any, keywords: dict[str, float]) -> None:
    if keywords.get("scale", 1.0) <= 0:
        raise ValueError(f"{name}: scale must be positive, not {keywords['scale']:g}.")
    if not math.isfinite(keywords.get("loc", 0.0) + keywords.get("scale", 1.0)):
        raise ValueError(f"{name}: loc and scale must be finite.")
    with np.errstate(all="ignore"):
        try:
            if not np.isnan(family.support(**keywords)).any():
                return
        except (ArithmeticError, LookupError, TypeError, ValueError):
            pass  # SciPy's check itself fails, so the parameters are no better
    given = ", ".join(f"{key} = {value:g}" for key, value in keywords.items())
    ranges = "; ".join(_range(shape) for shape in family._shape_info())
    raise ValueError(
        f"{name}: {given} is out of range. It needs {ranges}, and whatever else the documentation "
        f"of scipy.stats.{name} asks."
    )


def _range(shape: Any) -> str:
    # SciPy moves the end of an open interval inwards by one double.
    low, high = (
        math.copysign(math.inf, end) if abs(end) > 1e300 else round(end, 9) for end in shape.domain
    )
    opening, closing = "(["[bool(shape.inclusive[0])], ")]"[bool(shape.inclusive[1])]
    whole = "a whole " if shape.integrality else ""
    return f"{whole}{shape.name} in {opening}{low:g}, {high:g}{closing}"
