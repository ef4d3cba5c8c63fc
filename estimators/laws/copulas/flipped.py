"""The survival copula: the law of 1 - U, whose tails have changed places."""

from dataclasses import dataclass, replace
from typing import Self

from ...arrays import Indices, Matrix, Vector
from ...labels import Labels
from .base import Copula, SamplingMap, TailDependence
from .frailty import Frailty


@dataclass(frozen=True)
class Flipped(Copula):
    """Inputs are flipped along with the components, so that what was increasing stays so."""

    original: Copula

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", self.original.dim)
        object.__setattr__(self, "labels", self.original.labels)

    def __repr__(self) -> str:
        return f"{self.original!r}.flipped()"

    @property
    def tau(self) -> float | Matrix:
        return self.original.tau

    @property
    def tail_dependence(self) -> TailDependence:
        lower, upper = self.original.tail_dependence
        return TailDependence(lower=upper, upper=lower)

    def flipped(self) -> Copula:
        return self.original

    def labelled(self, labels: Labels | None) -> Self:
        return replace(self, original=self.original.labelled(labels))

    def reordered(self, order: Indices) -> Copula:
        return Flipped(self.original.reordered(order))

    @property
    def inputs(self) -> int:
        return self.original.inputs

    @property
    def only_transform(self) -> bool:
        return self.original.only_transform

    @property
    def unresolved(self) -> float:
        return self.original.unresolved

    @property
    def slow_given_one(self) -> bool:
        return self.original.slow_given_one

    @property
    def frailty(self) -> Frailty | None:
        frailty = self.original.frailty
        return None if frailty is None else replace(frailty, flipped=not frailty.flipped)

    @property
    def monotone_maps(self) -> list[SamplingMap]:
        return [_mirrored(each) for each in self.original.monotone_maps]

    @property
    def why_not_monotone(self) -> str:
        return self.original.why_not_monotone

    def from_inputs(self, inputs: Matrix) -> Matrix:
        return -self.original.from_inputs(-inputs)

    def given_one(self, columns: Indices, values: Vector, inputs: Matrix) -> Matrix:
        return -self.original.given_one(columns, -values, -inputs)

    def log_cdf_at(self, logits: Matrix) -> Vector:
        return self.original.log_survival_at(-logits)

    def log_density_at(self, logits: Matrix) -> Vector:
        return self.original.log_density_at(-logits)

    def to_conditionals(self, logits: Matrix) -> Matrix:
        return -self.original.to_conditionals(-logits)

    def from_conditionals(self, logits: Matrix) -> Matrix:
        return -self.original.from_conditionals(-logits)


def _mirrored(original: SamplingMap) -> SamplingMap:
    return SamplingMap(original.inputs, lambda inputs: -original.sample(-inputs))
