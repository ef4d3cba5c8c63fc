"""Checking a survey of a credit book against the ways that the book's structure shows.

A survey moves the factors and the shock only. The default of a large, safe name lies in the noise,
so its chains may never come upon it, and no proposal of its kind brings it about.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..arrays import Matrix, Vector
from ..models import FactorDefaults
from ..numerics.gamma import shock_cdf
from .credit.names import sketches_of

HARMLESS, USUAL_SAMPLES = 2e-3, 2**17

_CHECKED = 4  # losses
_RARE_NOISE = 0.05
_FEW = 30  # samples, by Chernoff's bound, which is some three times too high


def first_missed(
    model: FactorDefaults, weigh: Callable[[Matrix], Vector], losses: Vector, seed: int
) -> float | None:
    """The least of the losses with a part that a usual run with such weights would hardly meet."""
    book, losses = model.obligors, np.unique(losses)
    for x in losses[np.linspace(0, len(losses) - 1, min(len(losses), _CHECKED)).astype(int)]:
        for modes in sketches_of(book, book.units_to_exceed(x), seed):
            scores = np.array([mode.factors for mode in modes])
            if book.shocked:
                below = shock_cdf(book.df, np.array([mode.shock for mode in modes]))
                scores = np.column_stack([-special.ndtri(np.clip(below, 1e-300, 0.999)), scores])
            logs = np.array([mode.log_likelihood for mode in modes])
            # Where the noise does the work, much of the event lies a deviation nearer the origin.
            radii = np.linalg.norm(scores, axis=1)
            by_noise = logs + radii**2 / 2 < np.log(_RARE_NOISE)
            scores *= 1 - (by_noise / np.maximum(radii, 1))[:, None]
            met = USUAL_SAMPLES * np.exp(logs) > _FEW * weigh(scores)
            if special.softmax(logs)[~met].sum() > HARMLESS:
                return float(x)
    return None
