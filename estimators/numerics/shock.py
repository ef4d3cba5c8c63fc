"""The common shock of a t vector: S = sqrt(chi-square / df), by which a normal one is divided."""

from functools import lru_cache

import numpy as np
from scipy import special

from ..arrays import Vector

# Logits of uniforms lie within +-37. The table reaches a little further, for its stencil.
_LOGITS, _SPACING = np.linspace(-38, 38, 4097, retstep=True)


def shock_quantile(df: float, u: Vector) -> Vector:
    """The quantile of S at u in [2^-53, 1 - 2^-53], to a relative error of 1e-8.

    A cubic through a table of log S against logit u; SciPy's inverse would cost as much as all the
    rest of a sample.
    """
    position = (special.logit(u) - _LOGITS[0]) / _SPACING
    cell = position.astype(np.intp)
    x = position - cell
    before, left, right, after = (_log_quantiles(df)[cell + k] for k in (-1, 0, 1, 2))
    bend = (2 - x) * (before - 2 * left + right) + (1 + x) * (left - 2 * right + after)
    shock: Vector = np.exp(left + x * (right - left) - x * (1 - x) * bend / 6)
    return shock


@lru_cache(maxsize=64)
def _log_quantiles(df: float) -> Vector:
    shape = df / 2
    gamma = np.where(
        _LOGITS < 0,
        special.gammaincinv(shape, special.expit(_LOGITS)),
        special.gammainccinv(shape, special.expit(-_LOGITS)),
    )
    # With few degrees of freedom the quantile underflows; there the cdf is a pure power.
    power_law = (special.log_expit(_LOGITS) + special.gammaln(shape + 1)) / shape
    logarithm: Vector = np.log(gamma, out=power_law, where=gamma > 1e-200)
    return (logarithm - float(np.log(shape))) / 2
