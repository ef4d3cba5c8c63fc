"""What defaults cost: each loan's exposure times a loss given default that is fixed or beta.

Importance sampling may tilt a beta towards exp(tilt x loss). It does so by a shift of its logit,
which has an exact weight, to the place where the exponential tilt has its mode.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import rel_entr

from ...arrays import Indices, Mask, Matrix, Singles, Vector, Words
from ...compiled import inlined, kernel
from ...numerics.variates import beta_logit
from ...points.bits import word

_STREAM = 2**41  # clear of the words that a sample's key gives to defaults
# A pool's losses are drawn as one, with four moments right, while each is a small share of the
# sample's sum of squares and the tilt is too mild to bring out the fifth moment.
_SMALL_SHARE, _MILD_TILT = 1 / 25, 50.0


@dataclass(frozen=True, eq=False)
class Loans:
    """Arrays by loan. Amounts are in the book's whole units."""

    owner: Indices
    component: Indices
    units: Vector
    """The loss on default, or the exposure if the loss is random."""
    shapes: Matrix
    """The beta law's (a, b), or zeros for a fixed loss."""
    components: int
    """How many the book has, some of which may hold no loan at risk."""

    @cached_property
    def random(self) -> Mask:
        return self.shapes[:, 0] > 0

    def means(self, tilt: float = 0.0) -> Vector:
        """Each loan's loss on default: its mean, and about that under a tilt."""
        (a, b), means = self.shapes[self.random].T, self.units.copy()
        odds = _tilted_odds(self.shapes[self.random], tilt * self.units[self.random])
        # A shift of the logit moves the mean's logit by less, the more the law is spread.
        odds = a / b * (odds * b / a) ** ((a + b) / (a + b + 1))
        means[self.random] *= odds / (1 + odds)
        return means

    def divergences(self, tilt: float) -> Vector:
        """About what a tilt costs on each default, in log-likelihood."""
        (a, b), costs = self.shapes[self.random].T, np.zeros(len(self.units))
        mean, share = (
            a / (a + b),
            np.minimum((self.means(tilt) / self.units)[self.random], 1 - 1e-16),
        )
        costs[self.random] = (a + b + 1) * (rel_entr(mean, share) + rel_entr(1 - mean, 1 - share))
        return costs

    def draw(
        self, defaults: Singles, keys: Words, tilt: float, tilted: Mask, components: int = 0
    ) -> tuple[Matrix, Vector]:
        """The loss by sample, in one column or by component, and the log-density of the tilt.

        `defaults` counts them by sample and obligor. Only the `tilted` samples draw from the tilt.
        """
        columns = self.component if components else np.zeros_like(self.component)
        out, log_ratios = np.zeros((len(keys), components or 1)), np.zeros(len(keys))
        loans = self.owner, columns, self.units, self.shapes
        _draw(*loans, defaults, keys, tilt, tilted, out, log_ratios)
        return out, log_ratios


@kernel
def _draw(
    owner: Indices,
    columns: Indices,
    units: Vector,
    shapes: Matrix,
    defaults: Singles,
    keys: Words,
    tilt: float,
    tilted: Mask,
    out: Matrix,
    log_ratios: Vector,
) -> None:
    for i, key in enumerate(keys):
        squares = -1.0
        for loan in range(len(owner)):
            count = int(defaults[i, owner[loan]])
            if count == 0:
                continue
            a, b = shapes[loan, 0], shapes[loan, 1]
            if a == 0:
                out[i, columns[loan]] += count * units[loan]
                continue
            floor, span = 0.0, 1.0
            if count > 4 and count * (tilt * units[loan]) ** 5 < _MILD_TILT:
                if squares < 0:
                    squares = _sum_of_squares(owner, units, shapes, defaults[i])
                if units[loan] ** 2 < _SMALL_SHARE * squares:
                    floor, span, a, b = _sum_as_one(a, b, count)
                    count = 1
            shift = math.log(_odds(a, b, tilt * units[loan] * span) * b / a) if tilt else 0.0
            for number in range(count):
                y = beta_logit(a, b, word(word(key, _STREAM + loan), number)) + shift * tilted[i]
                out[i, columns[loan]] += units[loan] * (floor + span / (1 + math.exp(min(-y, 600))))
                if tilt:
                    log_ratios[i] += (a + b) * (_softplus(y) - _softplus(y - shift)) - a * shift


@inlined
def _sum_as_one(a: float, b: float, count: int) -> tuple[float, float, float, float]:
    """A beta on (floor, floor + span) with the first four moments of a sum of betas."""
    size = a + b
    skew = 2 * (b - a) * math.sqrt((size + 1) / (a * b)) / (size + 2)
    # Pearson's type I: 1.5 skew^2 - kurtosis = (1.5 skew^2 + 6) / (size + 3) for any beta.
    wider = (1.5 * skew**2 + 6 * count) / (1.5 * skew**2 + 6) * (size + 3) - 3
    lean = (wider + 2) * skew / math.sqrt(count)
    root = math.sqrt(lean**2 + 16 * (wider + 1))
    span = math.sqrt(count * a * b / (size + 1)) / size * root / 2
    share = (1 - lean / root) / 2
    return count * a / size - span * share, span, wider * share, wider * (1 - share)


@inlined
def _sum_of_squares(owner: Indices, units: Vector, shapes: Matrix, defaults: Singles) -> float:
    total = 0.0
    for loan in range(len(owner)):
        a, size = shapes[loan, 0], shapes[loan, 0] + shapes[loan, 1]
        if a > 0:
            total += defaults[owner[loan]] * units[loan] ** 2 * a * (a + 1) / (size * (size + 1))
    return total


@kernel
def _tilted_odds(shapes: Matrix, slopes: Vector) -> Vector:
    return np.array([_odds(shapes[k, 0], shapes[k, 1], slopes[k]) for k in range(len(slopes))])


@inlined
def _odds(a: float, b: float, slope: float) -> float:
    """x / (1 - x) at the maximum of x^a (1 - x)^b exp(slope x)."""
    lean = a - b + slope
    root = math.sqrt(lean**2 + 4 * a * b)
    return (lean + root) / (2 * b) if lean > 0 else 2 * a / (root - lean)


@inlined
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
