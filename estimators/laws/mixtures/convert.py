"""A mixing law from a name, a distribution of SciPy's, or a bare quantile function."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Vector
from ...numerics.logits import expit
from ..margins import Margin, as_margin
from ..margins.base import KnownByDraws
from .mixing import DEEPEST, Mixing
from .named import named_mixing

_GAP = 2.0**-53  # between the doubles below 1
_LAST = 53 * math.log(2)  # the logit of the largest of them
_COARSE = 12.0  # from this logit on, rounding u moves it by more than 1e-11
_SOUND = 8.0  # out to this logit, a value that is no number is a mistake and not an overflow
_PROBES = np.r_[np.arange(0, 40.0), np.arange(40, DEEPEST + 1, 20)]
_MARGIN = 3.0  # logits; arithmetic that fails has lost most of its digits a little earlier
_FALL = 1e-3  # in log W: more than this is not the rounding of a rising function


def mixing_of(law: Any, /, **parameters: Any) -> Mixing | None:
    """None stands for W = 1. A function is called as `law(u, **parameters)`."""
    if isinstance(law, str):
        return named_mixing(law, **parameters)
    if law is None or isinstance(law, Mixing):
        _refuse(parameters)
        return law
    if isinstance(law, Margin) or hasattr(law, "ppf") or hasattr(law, "iccdf"):
        return _of_distribution(law, parameters)
    if isinstance(law, KnownByDraws):
        raise TypeError(
            "A sampler's draws would leave an error that no result here could show. Give W as a "
            "Density, or take means over it with `expectation`."
        )
    if callable(law):
        quantile = _for_vectors(partial(law, **parameters))
        return _within_reach(partial(_log_through_u, quantile), _LAST, DEEPEST)
    raise TypeError(
        f"A mixing law is a name, a scipy.stats distribution or a quantile function, not {law!r}."
    )


def _refuse(parameters: dict[str, Any]) -> None:
    if parameters:
        raise ValueError(f"This mixing law is complete, and takes no {', '.join(parameters)}.")


def _for_vectors(quantile: Callable[[Any], Any]) -> Callable[[Vector], Vector]:
    u = np.array([0.25, 0.5, 0.75])
    with np.errstate(all="ignore"):
        with suppress(TypeError, ValueError):
            if np.ndim(quantile(u)):
                return quantile
        quantile(0.5)  # so that a mistake of its own is raised, and not taken for an overflow
    return partial(_one_by_one, quantile)


def _one_by_one(quantile: Callable[[float], float], u: Vector) -> Vector:
    values = np.full(len(u), np.nan)
    for i, level in enumerate(u.tolist()):
        with suppress(ArithmeticError, ValueError):  # where NumPy would give infinity or NaN
            values[i] = quantile(level)
    return values


def _of_distribution(law: Any, parameters: dict[str, Any]) -> Mixing:
    if parameters and callable(law):
        law = law(**parameters)
    else:
        _refuse(parameters)
    margin = as_margin(law)
    if margin.low < 0:
        raise ValueError(f"W must not be negative, but this law starts at {margin.low}.")
    reaches = min(margin.reach, DEEPEST), min(margin.lower_reach, DEEPEST)
    return _within_reach(partial(_log_of, margin.quantile), *reaches)


def _within_reach(log_quantile: Callable[[Vector], Vector], upper: float, lower: float) -> Mixing:
    """Cut each tail back to where the function's own arithmetic still works."""
    above, below = (np.append(_PROBES[end > _PROBES], end) for end in (upper, lower))
    logits = np.concatenate([-below[:0:-1], above])
    logs = log_quantile(logits)
    # Zeros that go on to where u rounds away beside 1 are an atom, and those further out are not.
    atom = logs[logits >= 1 - _LAST][0] == -math.inf
    sound = np.isfinite(logs) | (atom & (logs == -math.inf) & (logits < upper))
    if (wrong := ~sound & (np.abs(logits) <= _SOUND)).any():
        raise ValueError(
            "The mixing quantile must be finite and not negative, "
            f"but is not at u = {expit(logits[wrong][0]):.4g}."
        )
    falls = logs[1:] < logs[:-1] - _FALL
    if (falls & (np.abs(logits[1:]) < _SOUND)).any():
        raise ValueError("The mixing quantile must not fall as u rises. Is it a function of 1 - u?")
    broken = falls | ~sound[1:] | ~sound[:-1]
    reach = np.min(logits[:-1][broken & (logits[:-1] >= 0)] - _MARGIN, initial=upper)
    lower_reach = np.min(-logits[1:][broken & (logits[1:] <= 0)] - _MARGIN, initial=lower)
    return Mixing(log_quantile, float(reach), float(lower_reach))


def _log_through_u(quantile: Callable[[Vector], Vector], logits: Vector) -> Vector:
    """Near 1 the doubles are too coarse for a smooth function of the logit: go between them."""
    coarse = logits > _COARSE
    gaps = np.maximum(expit(-logits[coarse]) / _GAP, 1)
    whole, u = np.floor(gaps), expit(logits)
    u[coarse] = 1 - whole * _GAP
    logs, before = np.split(_log_of(quantile, np.append(u, 1 - (whole + 1) * _GAP)), [len(u)])
    with np.errstate(invalid="ignore"):
        fall = np.nan_to_num(logs[coarse] - before, posinf=0, neginf=0)
    logs[coarse] -= fall * np.log(gaps / whole) / np.log1p(1 / whole)
    return logs


def _log_of(quantile: Callable[[Vector], Vector], x: Vector) -> Vector:
    with np.errstate(all="ignore"):
        values = np.asarray(quantile(x), dtype=np.float64)
        if values.shape != x.shape:
            raise ValueError(
                f"The mixing quantile must give a value for each of {len(x)} probabilities, "
                f"but gave shape {values.shape}."
            )
        return np.log(values)
