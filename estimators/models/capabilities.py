"""What a method may ask of a model.

A model declares a capability by inheriting from it, and a method names the capability that it
needs. So a new model gets every method that fits it, and no attribute is taken for a capability
because of its name.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, Self

from ..arrays import Matrix, Vector, Words
from ..laws.copulas import Copula
from ..laws.mixtures.paths import RectanglePaths
from ..points.bits import Seed
from .known import Accuracy, Components, Moments, Support
from .monotone import MonotoneForm

if TYPE_CHECKING:
    from .credit import ConditionalLoss, FactorLaw, Stratum
    from .credit.obligors import ShockIntegral


class Model(ABC):
    """An immutable map from independent inputs to a loss.

    Inputs are the logits of independent uniforms, and the first ones matter most.
    """

    version: ClassVar[int] = 1
    """Part of every stored key. A class raises its own when the same inputs give other losses."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """How many inputs `losses` reads."""

    @property
    @abstractmethod
    def work(self) -> int:
        """The rough cost of a sample in nanoseconds, as a count that is the same everywhere."""

    @property
    @abstractmethod
    def support(self) -> Support: ...

    @property
    def moments(self) -> Moments:
        return Moments(self.support.low if self.support.constant else None)

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy()

    @abstractmethod
    def losses(self, inputs: Matrix, noise_keys: Words) -> Vector:
        """The loss of each sample. A key seeds as much pseudo-random noise as the model needs."""

    def redrawn(self, rng: Seed) -> Self:
        """With new tables for the laws that only a sampler gives. Most models have none."""
        return self


class Additive(Model):
    """A loss that is a sum, so that it can be allocated."""

    @property
    @abstractmethod
    def components(self) -> Components: ...

    @abstractmethod
    def parts(self, inputs: Matrix, noise_keys: Words) -> Matrix:
        """The loss by sample and component."""


class CopulaRisks(Model):
    """A loss that depends on one sample of a copula."""

    copula: Copula

    @property
    @abstractmethod
    def directions(self) -> Vector:
        """For each risk 1 if its upper end is thought to be the harmful one, and otherwise -1."""

    @abstractmethod
    def losses_at(self, logits: Matrix) -> Vector:
        """From the logits of the copula's sample."""


class AdditiveRisks(Additive, CopulaRisks):
    """A sum that depends on one sample of a copula."""

    @abstractmethod
    def parts_at(self, logits: Matrix) -> Matrix:
        """From the logits of the copula's sample."""


class Monotone(Model):
    """A loss that may be written as an increasing function of independent inputs."""

    @property
    @abstractmethod
    def monotone_form(self) -> MonotoneForm:
        """Raises NotMonotone, with the reason, if this one cannot."""


class Separable(Model):
    """A loss of 1 in an event that can be entered one input at a time, and of 0 outside it."""

    @property
    @abstractmethod
    def paths(self) -> RectanglePaths | None:
        """None if the event is impossible or certain."""


class FactorDefaults(Model):
    """Losses of obligors that are independent given common factors, which the inputs drive.

    The support must have a finite `low`, and a finite `high` or `ceiling`.
    """

    @property
    @abstractmethod
    def factor_law(self) -> "FactorLaw": ...

    @abstractmethod
    def conditional_loss(self, stratum: "Stratum") -> "ConditionalLoss":
        """The loss given the factors. If it is a `LinearIndex`, `line` integrates an index out."""

    @property
    def shock_integral(self) -> "ShockIntegral | None":
        """Where the loss is a step function of a t copula's shock, the function that gives those
        steps. It takes the normal factors and then the noise's score along the exposures."""
        return None

    @property
    def dimension(self) -> int:
        return self.factor_law.dimension
