"""Dynamic splitting: a static problem as the end of a Markov process, which is then split.

Fits losses that are monotone in their inputs, however heavy their tails. Lam (2021), chapter 4.

Each input has a gamma process G of its own, with G(t) ~ Gamma(t), and is exp(-G(t)) as a uniform: 1
at time 0, falling, and of the right law at time 1. The model turns round an input that lowers the
loss, which is Lam's increasing embedding (4.3). So the loss L(t) only falls, and for any times
0 = t[0] < ... < t[m] = 1,

    P(L > x) = product over i of P(L(t[i]) > x | L(t[i - 1]) > x).

At each time the paths that are still above x are split into children, which go on independently
and divide their parent's weight. With a fixed effort of n paths, of which N[i] survive time i, the
estimate is the product of the N[i] / n, and it is unbiased.

    pilot       the thresholds, and the times at which to split
    branch      one independent run through those times
    survivors   a sample given the rare event
    chain       classical splitting of a user's own Markov chain
"""

from .branch import SplittingPlan, advance, replicate
from .chain import split_chain
from .pilot import calibrate, check
from .survivors import survivors

__all__ = [
    "SplittingPlan",
    "advance",
    "calibrate",
    "check",
    "replicate",
    "split_chain",
    "survivors",
]
