"""An Asian option on the best or the worst of several correlated assets.

Taniguchi (2017), section 6.5.1.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Matrix, Vector, Words
from ...labels import aligned, square
from ...laws.copulas.correlation import Correlation
from ...numerics.logits import normal_of
from .averages import AverageOption, Averages
from .terms import Assets, Contract, count_of, switch


class RainbowOption(AverageOption):
    """The underlying is the highest of the assets' averages, or with `worst` the lowest.

    `spot`, `volatility` and `dividend` are numbers or lists, and `correlation` is a number or a
    matrix. If all are numbers there are two `assets` by default. The rest is as for `AsianOption`.
    On the orthogonal path the first inputs, one for each principal component of the correlation,
    fix all the geometric averages.
    """

    version = 1

    def __init__(
        self,
        spot: ArrayLike,
        strike: float,
        volatility: ArrayLike,
        correlation: ArrayLike,
        *,
        assets: int | None = None,
        rate: float = 0.0,
        dividend: ArrayLike = 0.0,
        maturity: float = 1.0,
        steps: int | None = None,
        weights: ArrayLike | None = None,
        average: str = "arithmetic",
        worst: bool = False,
        put: bool = False,
        path: str = "orthogonal",
    ) -> None:
        correlation = square("correlation", correlation)
        _, (spot, volatility, correlation, dividend) = aligned(
            spot=spot, volatility=volatility, correlation=correlation, dividend=dividend
        )
        count = count_of("assets", assets, 2, spot, volatility, dividend, correlation)
        if np.shape(correlation) not in ((), (count, count)):
            raise ValueError(
                f"correlation has shape {np.shape(correlation)}, but there are {count} assets."
            )
        self.contract = Contract.checked(strike, rate, maturity, put)
        prices = Assets.checked(self.contract, count, spot, volatility, dividend)
        loadings = Correlation.checked(correlation, count).loadings
        self.averages = Averages(prices, loadings, steps, weights, average, path)
        self.worst = switch("worst", worst)

    def losses(self, inputs: Matrix, noise_keys: Words) -> Vector:
        return self._payoffs_on(self.averages(normal_of(inputs)))

    def _payoffs_on(self, averages: Matrix) -> Vector:
        return self.contract.payoffs(averages.min(axis=1) if self.worst else averages.max(axis=1))
