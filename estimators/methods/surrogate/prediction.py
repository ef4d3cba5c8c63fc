"""A model's surrogate, a Gaussian process for each output, and what it says of the estimands."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from ...arrays import Array, Matrix, Vector, Words
from ...models import CopulaRisks, LossModel, Support
from ...numerics.logits import normal_of
from ..estimands import Estimands, scales_of
from .kriging import Kriging

_OPTIMISM = 2.0  # deviations above the mean, at which a loss is still plausible
_FARTHEST = 10.0  # a normal score beyond which a trend is not carried on
_TYPICAL = 5.0  # a logit


def features(model: CopulaRisks, inputs: Matrix) -> Matrix:
    """The risks' normal scores and then their standardised values."""
    bound = -special.log_ndtr(-_FARTHEST)
    logits = np.clip(model.logits_of(inputs), -bound, bound)
    marks = np.outer([-_TYPICAL, 0, _TYPICAL], np.ones(logits.shape[1]))
    values = model.drivers_at(np.vstack([marks, logits]))
    low, middle, high = values[:3]
    standard = 5 * (values[3:] - middle) / np.where(high > low, high - low, 1.0)
    return np.hstack([normal_of(logits), np.clip(standard, -1e3, 1e3)])


class Plausible(LossModel):
    """To be explored: each output's predicted loss, and then its largest plausible one."""

    def __init__(
        self, model: CopulaRisks, fits: tuple[Kriging, ...], only: int | None = None
    ) -> None:
        self._model, self._fits, self._only = model, fits, only

    @property
    def dimension(self) -> int:
        return self._model.dimension

    @property
    def work(self) -> int:
        return 30 * sum(len(fit.points) for fit in self._fits)

    @property
    def support(self) -> Support:
        return Support(-math.inf, math.inf)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(map(str, range(2 * len(self._fits)))) if self._only is None else ()

    @cached_property
    def each_output(self) -> tuple[Self, ...]:
        each = (type(self)(self._model, self._fits, k) for k in range(len(self.outputs)))
        return tuple(each) or (self,)

    def losses(self, inputs: Matrix, noise_keys: Words) -> Array:
        points, count = features(self._model, inputs), len(self._fits)
        if self._only is not None and self._only < count:
            return self._fits[self._only].losses(self._fits[self._only].mean(points))
        predicted = [(fit, *fit.predict(points)) for fit in self._fits]
        losses = [fit.losses(m + k * s) for k in (0, _OPTIMISM) for fit, m, s in predicted]
        return np.column_stack(losses) if self._only is None else losses[self._only]


@dataclass(frozen=True, eq=False)
class Prediction:
    """At some points. The matrices go by point and output, and are on the warped scales."""

    fits: tuple[Kriging, ...]
    means: Matrix
    deviations: Matrix

    @classmethod
    def at(cls, fits: tuple[Kriging, ...], points: Matrix) -> Self:
        return cls(fits, *np.transpose([fit.predict(points) for fit in fits], (1, 2, 0)))

    def losses(self, errors: Array | float = 0.0) -> Matrix:
        """At so many deviations from the mean."""
        values = self.means + errors * self.deviations
        return np.column_stack([fit.losses(y) for fit, y in zip(self.fits, values.T, strict=True)])

    def margins(self, estimands: Estimands) -> Matrix:
        """By point and estimand, how many deviations the mean lies above the estimand's point."""
        pairs = zip(estimands.outputs, estimands.points, strict=True)
        ends = np.array([self.fits[k].warped(x) for k, x in pairs])
        return np.asarray(
            (self.means[:, estimands.outputs] - ends) / self.deviations[:, estimands.outputs]
        )

    def doubts(self, estimands: Estimands, masses: Vector) -> Vector:
        """The largest deviation of a payoff at each point, relative to that payoff's mean."""
        first, second = self.payoff_moments(estimands)
        deviations = np.sqrt(np.maximum(second - first**2, 0)) / scales_of(first, masses)
        return np.asarray(deviations.max(axis=1, initial=0))

    def payoff_moments(self, estimands: Estimands) -> tuple[Matrix, Matrix]:
        """Roughly E h(L) and E h(L)^2, by point and estimand.

        Each is the chance that h is not 0, times the mean over two typical losses in that case.
        """
        margins = np.where(estimands.mean, 30.0, np.clip(self.margins(estimands), -30, 30))
        chances = special.ndtr(margins)
        first, second = np.zeros((2, *margins.shape))
        for rank in 0.16, 0.84:
            errors = -special.ndtri(chances * rank)
            for j, k in enumerate(estimands.outputs):
                losses = self.fits[k].losses(
                    self.means[:, k] + errors[:, j] * self.deviations[:, k]
                )
                payoffs = estimands.part([j]).payoffs(losses)[:, 0] if estimands.premium[j] else 1.0
                first[:, j] += chances[:, j] * payoffs / 2
                second[:, j] += chances[:, j] * np.minimum(payoffs, 1e150) ** 2 / 2
        return first, second
