"""What the estimators for credit books share: a mixture of lines through the factors.

Along a line, the factors and the shock are importance-sampled, and the obligors' noise gets the
exponential twist of Glasserman and Li (2005). docs/methods.md has the derivation.

    mixture     the plan, and its replications
    ladder      the pilot: which losses to aim at
    names       splitting such a loss into cases, by the defaults of a few large names
    case        one of those cases
    landscape   how likely a case is, given the factors
    modes       the likeliest ways to reach it, a line for each
    ridges      likely places that lie too far from all of those, and get a line too
    tuning      fitting a line to pilot samples
    sampling    the proposal and weights of a line
    kernel      the compiled loop over obligors
    shock       a t book's loss as a step function of its shock
"""

from .ladder import Tactics
from .mixture import MixturePlan, calibrate, replicate

__all__ = ["MixturePlan", "Tactics", "calibrate", "replicate"]
