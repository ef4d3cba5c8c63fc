"""Importance sampling along one index of the inputs, or a few.

Fits any model whose large losses depend on its inputs mostly through those. With z the normal
scores of the inputs and T = b . z the index, a sample draws T from a proposal g and the rest from
their law given T. Its weight phi(T) / g(T) then has as few dimensions as the index, however many
the model has. The variance of a payoff h is least for

    g(t) in proportion to phi(t) sqrt(E[h^2 | T = t]),   or
    g(t) in proportion to phi(t) sqrt(Var[h | T = t])    if T is stratified.

Taniguchi (2017), chapters 4 to 6, and Hintz (2022), chapter 5. Where the indices do not explain the
large losses, half of the samples come from the pilot's mixture (`proposal.Defensible`).

    directions  finding b, from the pilot sample
    frame       the inputs' normal scores, given the index
    regression  the conditional moments above
    density     the proposals g for one index
    single      the estimator `index`
    mixture     the proposals for several
    multi       the estimator `multi-index`
"""

from . import multi, single
from .regression import single_run_stderr

__all__ = ["multi", "single", "single_run_stderr"]
