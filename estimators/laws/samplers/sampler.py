"""A law that is known by its draws alone: the black box of Hintz (2022), section 4.1."""

import operator
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Vector
from ...points.bits import Seed
from ...user_code import as_array, name_of
from ..margins.base import KnownByDraws
from .pareto import EstimatedQuantile, estimate_quantile
from .support import LINE, as_support

DRAWS = 2**20
_FEWEST, _MOST = 2**12, 2**26


class Sampler(KnownByDraws):
    """`function(n, rng)` gives n independent draws, with all randomness from the NumPy generator.

    `support` is what is known of their range. A model that takes the sampler as a margin works
    with tables of `draws` draws.
    """

    def __init__(
        self,
        function: Callable[[int, np.random.Generator], ArrayLike],
        support: tuple[float, float] = LINE,
        *,
        draws: int = DRAWS,
    ) -> None:
        if not callable(function):
            raise TypeError(f"A sampler is a function of n and rng, not {function!r}.")
        self._function, self.support, self.draws = function, as_support(support), check_draws(draws)
        self._who = f"The sampler {name_of(function)}"
        self._try_out(256)

    def sample(self, n: int, rng: Seed = None) -> Vector:
        if operator.index(n) < 0:
            raise ValueError(f"n must not be negative, got {n}.")
        values = as_array(self._function(n, np.random.default_rng(rng)), (n,), self._who)
        low, high = self.support
        if (wrong := ~(np.isfinite(values) & (values >= low) & (values <= high))).any():
            raise ValueError(
                f"{self._who} drew {values[wrong][0]:g}. Draws must be finite, and within the "
                f"support [{low:g}, {high:g}]."
            )
        return values

    def estimate_quantile(
        self,
        knots: ArrayLike | None = None,
        *,
        rtol: ArrayLike | None = None,
        atol: ArrayLike = 0.0,
        level: float | None = None,
        replications: int = 32,
        budget: int = 2**24,
        rng: Seed = None,
    ) -> EstimatedQuantile:
        """A quantile function: empirical up to `level`, and a generalized Pareto law's beyond.

        It is the mean of `replications` independent tables. They grow until 3.5 standard errors
        are within `atol`, or within `rtol` of the value, at each of the `knots`. If that takes more
        than `budget` draws, the result is not `converged`, and there is a warning.
        """
        generator = np.random.default_rng(rng)
        return estimate_quantile(
            lambda n: self.sample(n, generator),
            self.support,
            knots,
            rtol,
            atol,
            level,
            replications,
            budget,
        )

    def _try_out(self, n: int) -> None:
        """With a seed of its own it would give every replication the same error."""
        first, again, other = (self.sample(n, seed) for seed in (0, 0, 1))
        if not np.array_equal(first, again):
            raise ValueError(
                f"{self._who} gave other draws from the same seed. It must take all its "
                "randomness from rng, as rng.gamma(2, size=n) and law.rvs(n, random_state=rng) do."
            )
        if np.count_nonzero(first != np.median(first)) <= 4:
            # Draws that are nearly all one value, such as rare losses, may coincide by chance.
            if n < self.draws:
                self._try_out(min(16 * n, self.draws))
        elif np.array_equal(first, other):
            raise ValueError(
                f"{self._who} gave the same draws from two seeds. It must draw from rng, and set "
                "no seed of its own."
            )


def check_draws(draws: Any) -> int:
    if not (isinstance(draws, Integral) and _FEWEST <= int(draws) <= _MOST):
        raise ValueError(f"draws must be a whole number from 2^12 to 2^26, got {draws!r}.")
    return int(draws)
