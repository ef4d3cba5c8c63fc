"""What methods may ask of a model. A method asks for a protocol, never for a class."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, Self, runtime_checkable

from ..arrays import Matrix, Vector, Words
from ..laws.copulas import Copula
from ..laws.mixtures.paths import Paths
from ..points.bits import Seed
from .rising import Rising

if TYPE_CHECKING:
    from .credit import Obligors


@dataclass(frozen=True)
class Support:
    """What is known of a loss without simulating it."""

    low: float
    high: float
    step: float = 0.0
    """Every loss is `low` plus a whole number of steps. 0 when there is no such lattice."""
    mean: float | None = None
    precision: float = 0.0
    """The relative error that the model's own arithmetic may leave in an estimate."""
    blur: float = 0.0
    """How far above `low` that arithmetic is too coarse to be relied on."""
    only_mean: bool = False
    """Whether a control variate has left the loss with no meaning but its mean."""
    variance: float | None = None
    """That of the loss without the control variate."""
    unresolved: float = 0.0
    """The probability of the far tails that the model can only extrapolate."""
    tail_index: float = math.inf
    """The order from which on the moments of the upper tail are known to be infinite."""
    least_premiums: tuple[tuple[float, ...], ...] = ()
    """Pairs of a loss x and a lower bound on E(L - x)+."""
    known_tails: bool = False
    """Whether the moments below `tail_index` are known to be finite."""
    undrawn: float = 0.0
    """The part of `unresolved` that lies beyond the draws of samplers."""
    ceiling: float = math.inf
    """Where `high` is infinite, a loss whose chance of being passed is below the least double."""

    @classmethod
    def constant(cls, value: float) -> Self:
        return cls(value, value, mean=value)


@dataclass(frozen=True, eq=False)
class Components:
    """What is known of the terms of a loss that is a sum."""

    certain: Vector
    """What each loses in any case. Simulated parts leave it out."""
    most: Vector
    """A bound on the size of the rest."""

    def __len__(self) -> int:
        return len(self.certain)


class Model(Protocol):
    """Inputs are the logits of independent uniforms, and the first ones matter most."""

    @property
    def dimension(self) -> int:
        """How many inputs `losses` reads."""

    @property
    def work(self) -> int:
        """The rough cost of a sample in nanoseconds, as a count that is the same everywhere."""

    @property
    def support(self) -> Support: ...

    def __hash__(self) -> int: ...

    def losses(self, inputs: Matrix, noise_keys: Words) -> Vector:
        """The loss of each sample."""


@runtime_checkable
class Additive(Model, Protocol):
    """A loss that is a sum, so that it can be allocated."""

    @property
    def components(self) -> Components: ...

    def parts(self, inputs: Matrix, noise_keys: Words) -> Matrix:
        """The loss by sample and component."""


@runtime_checkable
class CopulaRisks(Model, Protocol):
    """A loss that depends on one sample of a copula. An additive one also has `parts_at`."""

    @property
    def copula(self) -> Copula: ...

    @property
    def directions(self) -> Vector:
        """For each risk 1 if its upper end is thought to be the harmful one, and otherwise -1."""

    def losses_at(self, logits: Matrix) -> Vector: ...


class Monotone(Model, Protocol):
    @property
    def rising(self) -> Rising:
        """Raises NotMonotone, with the reason, if this one is not."""


@runtime_checkable
class Separable(Model, Protocol):
    """A loss of 1 in an event that can be entered one input at a time, and of 0 outside it."""

    @property
    def paths(self) -> Paths | None:
        """None if the event is impossible or certain."""


@runtime_checkable
class Drawn(Model, Protocol):
    """A model in which tables of draws may stand in for laws that only a sampler gives."""

    def redrawn(self, rng: Seed) -> Self:
        """With new tables, or itself if it has none."""


@runtime_checkable
class FactorDefaults(Model, Protocol):
    """Defaults that are independent given Gaussian factors and a shock, or given a frailty."""

    @property
    def obligors(self) -> "Obligors": ...
