"""The two-step method of Glasserman and Li (2005): shift the factors, then twist the defaults.

Fits every credit book; a t shock is scaled, and a frailty's normal score shifted. Lam (2021),
algorithm 4 with (3.5) or (3.6). Where there are several likeliest shifts, they are mixed.
"""

from typing import Literal

from ..measures import Targets
from ..models import FactorDefaults
from . import credit
from .credit.landscape import Landscape, Mode


def calibrate(
    model: FactorDefaults,
    targets: Targets,
    seed: int,
    *,
    approximation: Literal["tail-bound", "constant"] = "tail-bound",
    pilot_samples: int = 1024,
) -> credit.MixturePlan:
    aim = _where_the_mean_is_enough if approximation == "constant" else None
    return credit.calibrate(model, targets, seed, credit.Tactics(pilot_samples, aim=aim))


def _where_the_mean_is_enough(landscape: Landscape, modes: list[Mode]) -> tuple[list[Mode], bool]:
    shifted = [landscape.where_mean_reaches_aim(mode) for mode in modes]
    # Where the noise does much of the work, this approximation overshoots the likeliest factors.
    gaps = [one.position - other.position for one, other in zip(modes, shifted, strict=True)]
    return shifted, all(gap @ gap < 9 for gap in gaps)
