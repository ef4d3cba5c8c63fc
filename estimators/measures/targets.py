"""The places in the tail where precision is wanted."""

import math
from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True)
class Targets:
    """Thresholds of P(L > x), deductibles of E(L - x)+, and levels of VaR and ES.

    `contributions` are levels at which the ES is also to be allocated. `mean` asks for the
    expected loss too, which is the aim in any case when there is no other.
    """

    thresholds: tuple[float, ...] = ()
    deductibles: tuple[float, ...] = ()
    levels: tuple[float, ...] = ()
    contributions: tuple[float, ...] = ()
    mean: bool = False

    def __post_init__(self) -> None:
        vars(self)["levels"] = (*self.levels, *self.contributions)
        for name in ("thresholds", "deductibles", "levels", "contributions"):
            vars(self)[name] = tuple(sorted(set(map(float, vars(self)[name]))))
        if not all(map(math.isfinite, self.losses)):
            raise ValueError(f"Thresholds and deductibles must be finite, got {self.losses}.")
        for level in self.levels:
            exceedance(level)

    @property
    def losses(self) -> tuple[float, ...]:
        return tuple(sorted({*self.thresholds, *self.deductibles}))


def exceedance(level: float) -> float:
    """1 - level, in decimal: in binary, 1 - 0.999999999999 is wrong in its fifth digit."""
    if not 0 < level < 1:
        raise ValueError(f"A level must lie strictly between 0 and 1, got {level}.")
    return float(1 - Decimal(repr(float(level))))
