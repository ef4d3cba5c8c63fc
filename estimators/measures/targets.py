"""The places in the tail where precision is wanted."""

import math
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple

from ..models import Known


class Layer(NamedTuple):
    """The cover min((L - attachment)+, limit)."""

    attachment: float
    limit: float

    @classmethod
    def of(cls, pair: Any) -> "Layer":
        try:
            attachment, limit = map(float, pair)
        except (TypeError, ValueError):
            raise ValueError(f"A layer is a pair [attachment, limit], not {pair!r}.") from None
        if not (math.isfinite(attachment) and limit > 0):
            raise ValueError(f"A layer needs a finite attachment and a limit above 0: {pair!r}.")
        return cls(attachment, limit)

    @property
    def exhaustion(self) -> float:
        return self.attachment + self.limit

    def __str__(self) -> str:
        return f"{self.limit:.15g} xs {self.attachment:.15g}"


@dataclass(frozen=True)
class Targets:
    """Thresholds of P(L > x), deductibles of E(L - x)+, and levels of VaR and ES."""

    thresholds: tuple[float, ...] = ()
    deductibles: tuple[float, ...] = ()
    levels: tuple[float, ...] = ()
    contributions: tuple[float, ...] = ()
    """Levels at which the loss is also to be allocated."""
    mean: bool = False
    """Whether to aim at the expected loss too. It is the aim in any case when there is no other."""
    variance: bool = False
    layers: tuple[Layer, ...] = ()
    var_contributions: tuple[float, ...] = ()
    """Those of the `contributions` at which the VaR is allocated."""
    standalone: tuple[float, ...] = ()
    """Levels at which each component's own VaR is wanted."""
    whole_curve: bool = True
    """Whether other points may be read later. If not, the bins are fine only at the targets."""
    capital_contributions: tuple[float, ...] = ()
    """Those of the `var_contributions` for which the components' means are wanted."""
    tail_scenarios: tuple[float, ...] = ()
    """Levels beyond which the drivers' means are wanted."""
    increments: tuple[float, ...] = ()
    """Levels at which each candidate's addition to the ES is wanted."""
    capital: bool = False
    """Whether the capital is also wanted by formula, of a model that has one."""
    causes: tuple[float, ...] = field(default=(), metadata={"stored": False})
    """Levels at which the ES is split by cause. `for_loss` sets them."""

    def __post_init__(self) -> None:
        own = vars(self)
        own["var_contributions"] = (*self.var_contributions, *self.capital_contributions)
        own["contributions"] = (*self.contributions, *self.var_contributions)
        own["levels"] = (*self.levels, *self.sectioned, *self.standalone)
        for name in _NUMBERS:
            own[name] = tuple(sorted(set(map(float, own[name]))))
        own["layers"] = tuple(sorted(set(map(Layer.of, self.layers))))
        if not all(map(math.isfinite, self.losses)):
            raise ValueError(f"Thresholds and deductibles must be finite, got {self.losses}.")
        for level in self.levels:
            exceedance(level)

    @property
    def losses(self) -> tuple[float, ...]:
        attachments = (layer.attachment for layer in self.layers)
        return tuple(sorted({*self.thresholds, *self.deductibles, *attachments}))

    @property
    def in_tail(self) -> bool:
        """Whether there is any target but the mean."""
        return bool(self.losses or self.levels or self.variance)

    @property
    def by_component(self) -> bool:
        return bool(self.contributions or self.standalone)

    @property
    def sectioned(self) -> tuple[float, ...]:
        """The levels around whose VaRs a tail has sections."""
        return tuple(
            sorted({*self.contributions, *self.tail_scenarios, *self.increments, *self.causes})
        )

    def for_loss(self, known: Known) -> "Targets":
        """As a pilot takes them, with layers that are cut to the range of the loss.

        A variance needs all losses from the least one up, as the premium at that deductible does.
        """
        low, high = known.support.low, known.support.high
        ends = ((max(each.attachment, low), min(each.exhaustion, high)) for each in self.layers)
        variance = self.variance and known.moments.finite_variance
        return replace(
            self,
            deductibles=self.deductibles + (low,) * (variance and low > -math.inf),
            variance=variance,
            causes=self.levels if known.moments.by_cause and self.whole_curve else (),
            layers=tuple(Layer(start, end - start) for start, end in ends if start < end),
        )

    def farthest(self, unlimited: bool) -> float:
        """The loss up to which the payoffs rise, if any others than the layers' are `unlimited`."""
        return (
            math.inf if unlimited else max((x.exhaustion for x in self.layers), default=-math.inf)
        )

    def one_by_one(self) -> list["Targets"]:
        """A VaR, its ES and their contributions are one target, and so are mean and variance.

        Stacked tails share their columns, so all levels that have sections have the same sums.
        """

        def at(level: float, levels: tuple[float, ...]) -> tuple[float, ...]:
            return (level,) * (level in levels)

        def if_any(level: float, levels: tuple[float, ...]) -> tuple[float, ...]:
            return at(level, self.sectioned) if levels else ()

        each = [Targets(mean=self.mean, variance=self.variance)] * (self.mean or self.variance)
        each += [Targets(thresholds=(x,)) for x in self.thresholds]
        each += [Targets(deductibles=(x,)) for x in self.deductibles]
        each += [Targets(layers=(layer,)) for layer in self.layers]
        each += [
            Targets(
                levels=(level,),
                contributions=if_any(level, self.contributions),
                tail_scenarios=if_any(level, self.tail_scenarios),
                increments=if_any(level, self.increments),
                var_contributions=at(level, self.var_contributions),
            )
            for level in self.levels
        ]
        return each or [self]


_NUMBERS = (
    "thresholds",
    "deductibles",
    "levels",
    "contributions",
    "var_contributions",
    "standalone",
    "capital_contributions",
    "tail_scenarios",
    "increments",
)


def exceedance(level: float) -> float:
    """1 - level, in decimal: in binary, 1 - 0.999999999999 is wrong in its fifth digit."""
    if not 0 < level < 1:
        raise ValueError(f"A level must lie strictly between 0 and 1, got {level}.")
    return float(1 - Decimal(repr(float(level))))
