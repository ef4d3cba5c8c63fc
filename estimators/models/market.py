"""The loss in value of a portfolio of assets over one period. Arbenz et al. (2018), section 6.

A position loses its value times 1 - exp(mean - volatility x residual), so a large residual is a
fall in price. The exponential of a Pareto or t tail has no mean, which would make the ES of every
short position infinite on account of rises that no market has seen. So beyond a doubling of the
price, the exponential goes on along its tangent.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..labels import aligned
from ..laws.copulas import Copula
from ..laws.margins import Margin, as_margin
from ..laws.margins.base import DEEPEST, Tabulated
from ..numerics.logits import log_logistic
from .aggregate import Aggregate
from .checks import checked

_DOUBLING = math.log(2)
_STEPS = np.linspace(-1, 1, 2**16 + 1) * math.asinh(DEEPEST)  # of asinh(logit), for the mean


class Market(Aggregate):
    """`positions` are the values held, negative if short. The ES is allocated to each."""

    version = 1

    def __init__(
        self,
        residuals: Iterable[Any],
        copula: Copula | None = None,
        *,
        means: ArrayLike,
        volatilities: ArrayLike,
        positions: ArrayLike,
    ) -> None:
        _, (residuals, copula, means, volatilities, positions) = aligned(
            residuals=residuals,
            copula=copula,
            means=means,
            volatilities=volatilities,
            positions=positions,
        )
        laws = [as_margin(law) for law in residuals]
        means = checked("means", means, (len(laws),), -100, 100).tolist()
        volatilities = checked("volatilities", volatilities, (len(laws),), 1e-100, 100).tolist()
        super().__init__(map(_unit_loss, laws, means, volatilities), copula, weights=positions)


def _unit_loss(residual: Margin, mean: float, volatility: float) -> Margin:
    """The law of the loss on a long position of value 1."""
    quantile = partial(_quantile, residual, mean, volatility)
    low, high = _loss(mean - volatility * np.array([residual.low, residual.high])).tolist()
    expected, index = -math.inf, residual.tail_indices[0]
    if index > 1:
        logits = np.sinh(_STEPS)
        weights = np.exp(log_logistic(logits)) * np.cosh(_STEPS)
        expected = float(weights @ quantile(logits) / weights.sum())
    return Tabulated(
        function=quantile,
        low=low,
        high=high,
        mean=expected,
        tail_indices=(index, math.inf),
        precision=residual.precision,
        reach=residual.reach,
        lower_reach=residual.lower_reach,
    )


def _quantile(residual: Margin, mean: float, volatility: float, logits: Array) -> Array:
    return _loss(mean - volatility * residual.quantile(logits))


def _loss(log_returns: Array) -> Array:
    ordinary = np.minimum(log_returns, _DOUBLING)
    return np.asarray(-np.expm1(ordinary) - 2 * np.maximum(log_returns - _DOUBLING, 0))
