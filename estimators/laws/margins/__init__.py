"""The law of one risk, as a fast quantile function that stays exact in both tails.

`named` and `convert` are the ways in, and `source` is all that is asked of SciPy. A `continuous`
law is surveyed (`survey`) in a coordinate that straightens its tails (`chart`), inverted piece by
piece (`inverse`) and cut back to what can be trusted (`curve`). A `discrete` law is searched
(`atoms`). `moments` reads the mean and the tail indices from the quantiles. A finished margin holds
only arrays, so it travels without scipy.stats. A margin from data is `spliced`, with tails that
`pareto` fits.
"""

from .base import Margin
from .convert import as_margin
from .named import named_margin

__all__ = ["Margin", "as_margin", "named_margin"]
