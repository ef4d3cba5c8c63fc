"""An option's contract and its assets. Times are in years, and rates compound continuously."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...arrays import Array, Matrix, Vector
from ..capabilities import LossModel
from ..checks import checked
from ..known import Accuracy, Moments, Support
from ..risks import HUGE

MAX_AMOUNT = 1e30
MAX_DEVIATION = 10.0  # of a log price; the mean of a wider law lies where nothing can sample it
REACH = 38.0  # standard deviations, beyond which a normal's tail is below the least double
_ROUNDING = 1e-12  # of a price, which is the exponential of a sum


class Option(LossModel):
    """A discounted payoff of lognormal prices, all of whose moments are finite."""

    contract: "Contract"

    @property
    def moments(self) -> Moments:
        return replace(super().moments, known_tails=True)

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(_ROUNDING)

    def _summary(self) -> Mapping[str, Any]:
        return {**vars(self.contract), **super()._summary()}


@dataclass(frozen=True)
class Contract:
    strike: float
    rate: float
    maturity: float
    put: bool

    @classmethod
    def checked(cls, strike: float, rate: float, maturity: float, put: bool) -> Self:
        return cls(
            _number("strike", strike, 0, MAX_AMOUNT),
            _number("rate", rate, -1, 1),
            _number("maturity", maturity, 0, 100),
            switch("put", put),
        )

    @property
    def sign(self) -> int:
        return -1 if self.put else 1

    @property
    def discount(self) -> float:
        return math.exp(-self.rate * self.maturity)

    def payoffs(self, underlying: Vector) -> Vector:
        """Discounted."""
        return np.clip(self.sign * self.discount * (underlying - self.strike), 0, HUGE)

    def support(self, extremes: Vector, *, positive: bool) -> Support:
        """From the payoffs at the two ends of the underlying's reach.

        They are one number but for rounding if there is no volatility, or if the strike is out of
        reach. Otherwise only a put on something `positive` has a bound.
        """
        (least, most), strike = sorted(extremes.tolist()), self.discount * self.strike
        if most - least <= _ROUNDING * (most + strike):
            return Support(value := _tidied(least, most, most + strike), value)
        if self.put and positive:
            return Support(0.0, strike)
        return Support(0.0, math.inf, ceiling=most)

    def lognormal_price(self, log_mean: float, deviation: float) -> float:
        """Black's formula, from the mean and the deviation of the underlying's logarithm."""
        forward = prices_of(np.array([log_mean + deviation**2 / 2]))
        if deviation == 0 or self.strike == 0:
            return float(self.payoffs(forward)[0])
        score = (log_mean - math.log(self.strike)) / deviation
        received = forward[0] * special.ndtr(self.sign * (score + deviation))
        paid = self.strike * special.ndtr(self.sign * score)
        return max(0.0, float(self.sign * self.discount * (received - paid)))


@dataclass(frozen=True, eq=False)
class Assets:
    """Prices that follow geometric Brownian motions under the risk-neutral measure."""

    log_spots: Vector
    growths: Vector
    """How far each log price moves until maturity, in the mean."""
    deviations: Vector
    """Of the log prices at maturity."""

    @classmethod
    def checked(
        cls,
        contract: Contract,
        count: int,
        spot: ArrayLike,
        volatility: ArrayLike,
        dividend: ArrayLike,
    ) -> Self:
        spots = each("spot", spot, count, 1 / MAX_AMOUNT, MAX_AMOUNT)
        deviations = each("volatility", volatility, count, 0, 5) * math.sqrt(contract.maturity)
        carries = contract.rate - each("dividend", dividend, count, -1, 1)
        if deviations.max() > MAX_DEVIATION:
            raise ValueError(
                f"volatility x sqrt(maturity) is {deviations.max():g}, over the limit of "
                f"{MAX_DEVIATION:g}."
            )
        return cls(np.log(spots), carries * contract.maturity - deviations**2 / 2, deviations)

    def __len__(self) -> int:
        return len(self.log_spots)

    def log_means(self, times: Vector) -> Matrix:
        """By asset and time, which is a fraction of the maturity."""
        return self.log_spots[:, None] + np.outer(self.growths, times)


def prices_of(logs: Array) -> Array:
    """In place. Prices stop far from both ends of the doubles, so that sums of them are safe."""
    return np.exp(np.clip(logs, -math.log(HUGE), math.log(HUGE), out=logs), out=logs)


def count_of(name: str, count: int | None, default: int, *lists: ArrayLike | None) -> int:
    """The `count` if it is given, or else the length of the first list."""
    if count is None:
        shapes = (np.shape(values) for values in lists if values is not None)
        count = next((shape[0] for shape in shapes if shape), default)
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(f"The number of {name} must be a whole number from 1 up, not {count!r}.")
    return int(count)


def each(name: str, values: ArrayLike, count: int, low: float, high: float) -> Vector:
    """From a number for all, or a list with one for each."""
    if np.ndim(values) == 0:
        values = _number(name, values, low, high)
    elif np.shape(values) != (count,):
        raise ValueError(f"{name} has shape {np.shape(values)}. Give a number, or {count} of them.")
    return checked(name, values, (count,), low, high)


def switch(name: str, value: bool) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _tidied(least: float, most: float, size: float) -> float:
    """The middle, or a short decimal that rounding allows: exp(log(100)) - 90 exceeds 10."""
    middle = (least + most) / 2
    short = round(middle, 9 - math.floor(math.log10(size or 1.0)))
    return short if abs(short - middle) <= (most - least) / 2 + 1e-14 * size else middle


def _number(name: str, value: ArrayLike, low: float, high: float) -> float:
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a number, not {value!r}.")
    if not low <= (number := float(np.asarray(value))) <= high:
        in_percent = name != "maturity" and high < number <= 100 * high < MAX_AMOUNT
        hint = f" If it is in percent, write {number / 100:g}." if in_percent else ""
        raise ValueError(f"{name} is {number:g}, outside [{low:g}, {high:g}].{hint}")
    return number
