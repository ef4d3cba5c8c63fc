"""Rating migration over one or several periods, as in CreditMetrics (Gupton et al., 1997).

In period t, obligor k has the latent value (loadings[k] . Z[t] + idiosyncratic[k] e[k, t]) / S[t].
Its new rating is the number of its present rating's cuts that lie below that, so a large value is
bad, and the cuts give the transition matrix.

An obligor's loss depends on its path only through its outcome: the rating in which it ends, or the
period in which it defaults. The R ratings beside default are numbered from 0, the periods from R.

book      the model, as a caller describes it
arguments its transition matrix, ratings and values, checked
costs     what each outcome costs
factors   the law of the factors and the shocks of all periods
chain     the cuts, and the chances of the outcomes
obligors  the obligors up to one period, and their plain draws
loss      the cumulant function, the strata and the twisted draws
paths     the compiled loops that draw paths, and add up their losses
twist     those that find the outcomes' chances given the factors, and twist them
parts     that for components and candidates
"""

from .book import MigrationBook

__all__ = ["MigrationBook"]
