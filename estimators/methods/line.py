"""Integrating the index out: conditional Monte Carlo along a line through the factors.

Fits every credit book. Write the factors as Z = t b + Z'. Given Z', the shock and the obligors' own
noise, each obligor defaults on one side of a critical value of t, so the loss is a step function of
t, and one sample yields the whole tail curve. Where that does not pay, t is sampled too.
"""

from ..measures import Targets
from ..models import FactorDefaults
from . import credit


def calibrate(
    model: FactorDefaults, targets: Targets, seed: int, *, pilot_samples: int = 1024
) -> credit.MixturePlan:
    """`pilot_samples` is per line and round of tuning."""
    tactics = credit.Tactics(pilot_samples, integrate=True, rounds=2)
    return credit.calibrate(model, targets, seed, tactics)
