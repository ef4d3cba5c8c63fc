"""Exponential twisting of the default probabilities, given factors that are drawn as they are.

Fits every credit book, and helps where dependence is weak. Lam (2021), algorithm 3 and 3.3.2.
"""

import numpy as np

from ..measures import Targets
from ..models import FactorDefaults
from . import credit
from .credit.landscape import Landscape, Mode

_IN_SIGHT = 3.7  # deviations from the origin, beyond which few samples fall


def calibrate(
    model: FactorDefaults, targets: Targets, seed: int, *, pilot_samples: int = 4096
) -> credit.MixturePlan:
    tactics = credit.Tactics(pilot_samples, aim=_stay, follows=False)
    return credit.calibrate(model, targets, seed, tactics)


def _stay(landscape: Landscape, modes: list[Mode]) -> tuple[list[Mode], bool]:
    origin = landscape.at(np.zeros_like(modes[0].position))
    rivals = [mode for mode in modes if mode.log_likelihood > modes[0].log_likelihood - 7]
    return [origin], all(landscape.distance(mode) < _IN_SIGHT for mode in rivals)
