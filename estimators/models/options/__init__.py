"""Options on lognormal prices. The loss is the discounted payoff, so its mean is the price.

asian       on one asset's average over time, with the geometric control variate
rainbow     on the best or the worst of several assets' averages
basket      on a weighted sum of final prices, under any copula
averages    the averages of correlated prices over time, on which the first two rest
paths       the ways to make a Brownian path from independent normals
terms       the contract and the assets, checked
"""

from .asian import AsianOption
from .averages import AVERAGES, DEFAULT_STEPS
from .basket import BasketOption
from .paths import PATHS
from .rainbow import RainbowOption

__all__ = ["AVERAGES", "DEFAULT_STEPS", "PATHS", "AsianOption", "BasketOption", "RainbowOption"]
