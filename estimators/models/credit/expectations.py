"""A loan's chance of default and its mean loss, where factors are fixed or the lgd follows them.

Its latent value is offset + spread y + idiosyncratic e, for standard normal y and e, and it
defaults above its threshold times the shock. Its lgd is Q(sqrt(rho) Y + sqrt(1 - rho) e'), with the
systematic factor Y = (offset + spread y) / loading. Given y the two are independent, so

    E[lgd | default] = E[P(default | y) M(sqrt(rho) Y)] / P(default),

where M(c) = E Q(c + sqrt(1 - rho) e').
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array, Matrix, Vector
from .quantiles import BetaQuantiles

_CENTRES = np.arange(-8, 10.1, 0.125)
_AT_ONCE = 2**22  # values


class Latent(NamedTuple):
    """By loan."""

    thresholds: Vector
    offsets: Vector
    spreads: Vector
    idiosyncratic: Vector


def default_chances(latent: Latent, df: float) -> Vector:
    deviations = np.hypot(latent.spreads, latent.idiosyncratic)
    return _exceeding(latent.thresholds, latent.offsets, deviations, df)


def mean_severities(latent: Latent, df: float, shapes: Matrix, correlation: float) -> Vector:
    """E[lgd | default], by the trapezoidal rule in y. Every loan must have a loading."""
    sharpest = (latent.idiosyncratic / np.maximum(latent.spreads, 1e-300)).min(initial=1)
    y = np.arange(-7, 12, 0.6 * min(max(sharpest, 0.02), 1, math.sqrt(1 - correlation) + 0.2))
    means = np.zeros(len(shapes))
    for start in range(0, len(shapes), size := _AT_ONCE // len(y) // 4):
        rows = slice(start, start + size)
        distinct, places = np.unique(
            np.array([x[rows] for x in latent]), axis=1, return_inverse=True
        )
        thresholds, offsets, spreads, idiosyncratic = distinct[..., None]
        systematic = offsets + spreads * y
        masses = (_exceeding(thresholds, systematic, idiosyncratic, df) + 1e-290) * np.exp(
            -y * y / 2
        )
        centres = math.sqrt(correlation) * systematic / np.sqrt(1 - idiosyncratic**2)
        given = smoothed_severities(shapes[rows], correlation, centres[places])
        means[rows] = np.vecdot((masses / masses.sum(axis=1, keepdims=True))[places], given)
    return means


def smoothed_severities(shapes: Matrix, correlation: float, centres: Array) -> Array:
    """M at values of sqrt(rho) Y, whose first axis goes by loan."""
    from scipy.interpolate import CubicSpline

    quantiles, axes = BetaQuantiles.of(shapes), (1,) * (centres.ndim - 1)
    smoothed = quantiles.smoothed(_CENTRES, math.sqrt(1 - correlation))
    cubics, means = CubicSpline(_CENTRES, smoothed, axis=1).c, np.zeros(centres.shape)
    centres = centres.clip(_CENTRES[0], _CENTRES[-1] - 1e-9)
    pieces = np.searchsorted(_CENTRES, centres, side="right") - 1
    for tables, weights in zip(quantiles.tables.T, quantiles.weights.T, strict=True):
        values = np.polyval(
            cubics[:, pieces, tables.reshape(-1, *axes)], centres - _CENTRES[pieces]
        )
        means += weights.reshape(-1, *axes) * values
    return means


def _exceeding(thresholds: Array, centres: Array, deviations: Array, df: float) -> Array:
    """P(centre + deviation e > threshold S)."""
    scores = np.clip(np.array(np.broadcast_arrays(thresholds, centres)), -1e150, 1e150)
    above, centre = scores / np.maximum(deviations, 1e-4)
    if math.isinf(df):
        return np.asarray(special.ndtr(centre - above))
    chances = special.nctdtr(df, -centre, -above)
    # Its series can fail where the answer is 0 or 1 to all digits.
    return np.asarray(np.where(np.isnan(chances), centre > above, chances))
