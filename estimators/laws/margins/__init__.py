"""The law of one risk, as a fast quantile function that stays exact in both tails.

`named` and `convert` make a margin, and `source` is all that is asked of SciPy. The cdf of a
`continuous` law is tabulated (`tabulation`) after a change of variable that straightens its tails
(`transform`), inverted by piecewise polynomials (`inverse`), and continued as a power law where the
table is too inexact (`quantile`). A `discrete` law is searched (`atoms`). `moments` reads the mean
and the tail indices from the quantiles. A finished margin holds only arrays, so it travels without
scipy.stats. A margin from data is `spliced`, with tails that `pareto` fits.
"""

from .base import Margin
from .convert import as_margin
from .named import named_margin

__all__ = ["Margin", "as_margin", "named_margin"]
