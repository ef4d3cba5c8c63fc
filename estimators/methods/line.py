"""Line sampling: conditional Monte Carlo along a line through the factors.

Fits every credit book. Write the normal factors as Z = t b + Z'. Given Z', the shock and the
idiosyncratic noise, each obligor defaults on one side of a critical value of t, so the loss is a
step function of t, and one sample yields the whole tail curve. Where the model has no such index,
or integrating it does not pay, t is sampled too. The package `credit` has the weights.
"""

from ..measures import Targets
from ..models import FactorDefaults
from . import credit


def calibrate(
    model: FactorDefaults,
    targets: Targets,
    seed: int,
    search: credit.ModeSearch | None = None,
    *,
    pilot_samples: int = 1024,
) -> credit.MixturePlan:
    """`pilot_samples` is for each proposal and each round of its fit."""
    variant = credit.Variant(pilot_samples, integrate=True)
    return credit.calibrate(model, targets, seed, search, variant)
