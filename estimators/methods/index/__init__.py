"""Importance sampling along one index of the inputs, or a few.

Fits any model whose large losses depend on its inputs mostly through those. The index is drawn
first, from a proposal, and the rest as it is given that, so the weight has as few dimensions as the
index. Taniguchi (2017), chapters 4 to 6, and Hintz (2022), chapter 5.

    directions  finding the directions, from the survey's points
    frame       the inputs' normal scores, given the index
    profile     the payoffs' moments along one index
    law         the proposals for one index
    guard       a second proposal, for when the indices are not enough
    single      the estimator `index`
    gaussians   the proposals for several
    multi       the estimator `multi-index`
"""

from . import multi, single
from .regression import single_run_stderr

__all__ = ["multi", "single", "single_run_stderr"]
