"""What methods may ask of a model. A method asks for a protocol, never for a class."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from ..arrays import Matrix, Vector, Words
from .obligors import Obligors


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


class Model(Protocol):
    @property
    def dimension(self) -> int:
        """How many coordinates of a point `losses` reads."""

    @property
    def work(self) -> int:
        """The rough cost of a sample in nanoseconds, as a count that is the same everywhere."""

    @property
    def support(self) -> Support: ...

    def losses(self, points: Matrix, noise_keys: Words) -> Vector:
        """The loss of each sample."""


@runtime_checkable
class FactorDefaults(Model, Protocol):
    """Defaults that are independent given Gaussian factors and, for t, a common shock."""

    @property
    def obligors(self) -> Obligors: ...
