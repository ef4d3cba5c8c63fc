"""A loss of 1 if a normal mixture falls in a rectangle, so that its mean is the probability."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Matrix, Vector, Words
from ..labels import aligned, square
from ..laws.mixtures import Mixing, Scale
from ..laws.mixtures.grouped_mixing import Groups
from ..laws.mixtures.grouped_rectangle import grouped_paths
from ..laws.mixtures.paths import RectanglePaths
from ..laws.mixtures.rectangle import paths_through
from ..laws.samplers import DrawnMixing
from ..numerics.logits import normal_of
from ..numerics.rqmc import Integral, Tolerance
from ..points.bits import Seed
from .capabilities import Separable
from .checks import checked
from .known import Accuracy, Support

_LARGEST_LOG = 600.0


class InRectangle(Separable):
    """lower < loc + sqrt(W) A Z <= upper, with a law of W for each component, or None for W = 1."""

    version = 1

    def __init__(
        self,
        mixings: Sequence[Mixing | None],
        scale: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        loc: ArrayLike = 0.0,
    ) -> None:
        _, (mixings, scale, lower, upper, loc) = aligned(
            mixings=mixings, scale=square("scale", scale), lower=lower, upper=upper, loc=loc
        )
        mixings = list(mixings)
        self._arguments = scale, lower, upper, loc
        self._scale, self._mixings, self._groups = Scale.of(scale), mixings, Groups.of(mixings)
        shape = self._scale.spreads.shape
        if (len(mixings),) != shape:
            raise ValueError(f"There are {len(mixings)} mixing laws for {shape[0]} components.")
        self._lower = checked("lower", lower, shape, -math.inf, math.inf)
        self._upper = checked("upper", upper, shape, -math.inf, math.inf)
        self._loc = checked("loc", loc, shape, -1e300, 1e300)

    @property
    def dimension(self) -> int:
        return 1 + self._scale.rank

    @property
    def work(self) -> int:
        return 100 + (20 + self.dimension // 20) * self.dimension

    @cached_property
    def support(self) -> Support:
        if isinstance(found := self._paths, Integral):
            return Support(found.value, found.value)
        return Support(0.0, 1.0, step=1.0)

    @cached_property
    def accuracy(self) -> Accuracy:
        mixing = self.paths.mixing if self.paths else None
        unreached = math.exp(mixing.log_unreached) if mixing else 0.0
        undrawn = sum(m.unresolved for m in self._groups.mixings if isinstance(m, DrawnMixing))
        return Accuracy(1e-12 * self.dimension, extrapolated=unreached + undrawn, undrawn=undrawn)

    @property
    def paths(self) -> RectanglePaths | None:
        return None if isinstance(self._paths, Integral) else self._paths

    def redrawn(self, rng: Seed) -> Self:
        generator, laws = np.random.default_rng(rng), self._groups.mixings
        new = {id(law): law.redrawn(generator) for law in laws if isinstance(law, DrawnMixing)}
        mixings = [new.get(id(law), law) for law in self._mixings]
        return type(self)(mixings, *self._arguments) if new else self

    def losses(self, inputs: Matrix, noise_keys: Words) -> Vector:
        log_roots = self._groups.log_roots(inputs[:, 0]).T[:, self._groups.index]
        normals = normal_of(inputs[:, 1:]) @ self._scale.factor.T
        centred = np.exp(np.minimum(log_roots, _LARGEST_LOG)) * normals
        inside = (centred > self._lower - self._loc) & (centred <= self._upper - self._loc)
        return np.asarray(inside.all(axis=1), dtype=np.float64)

    @cached_property
    def _paths(self) -> RectanglePaths | Integral:
        """Or the probability, if the limits alone decide it."""
        region = self._scale, self._lower, self._upper
        if len(self._groups.mixings) > 1:
            return grouped_paths(*region, self._groups, self._loc)
        # From a fixed seed, so that every worker puts the variables in the same order.
        rng = np.random.default_rng(0)
        return paths_through(*region, self._mixings[0], Tolerance(rtol=0), rng, self._loc)
