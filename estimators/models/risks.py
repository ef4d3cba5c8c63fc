"""Margins joined by a copula."""

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..arrays import Mask, Matrix, Vector, Words
from ..laws.copulas import Copula, Independence, MixtureCopula, as_copula, check_copula
from ..laws.margins import Margin, as_margin
from ..laws.margins.base import DEEPEST
from ..laws.samplers import DrawnMargin, DrawnMixing, Sampler
from ..loss_call import HUGE as HUGE
from ..points.bits import Seed
from .capabilities import CopulaRisks, Monotone
from .known import Accuracy
from .monotone import MonotoneForm, oriented_map

# A tail probability moves some tens of times as much as the loss at which it is taken.
PROBABILITY_ERROR = 30


class Risks(CopulaRisks, Monotone):
    """A model whose loss depends on the risks' values alone."""

    def __init__(self, margins: Iterable[Any], copula: Copula | None) -> None:
        laws = list(margins)
        if not laws:
            raise ValueError("There must be at least one margin.")
        rng = np.random.default_rng(0)
        self.margins = _once_each(
            lambda law: DrawnMargin(law, rng) if isinstance(law, Sampler) else as_margin(law), laws
        )
        self.copula = Independence(len(laws)) if copula is None else as_copula(copula)
        check_copula(self.copula)
        if self.copula.dim != len(laws):
            raise ValueError(f"The copula has dim = {self.copula.dim}, for {len(laws)} margins.")

    @property
    def dimension(self) -> int:
        return self.copula.inputs

    def losses(self, inputs: Matrix, noise_keys: Words) -> Vector:
        return self.losses_at(self.copula.from_inputs(inputs))

    @property
    def accuracy(self) -> Accuracy:
        return self.accuracy_of(np.ones(len(self.margins), bool))

    def accuracy_of(self, risks: Mask) -> Accuracy:
        """That of a loss which depends on these risks alone."""
        margins = list(itertools.compress(self.margins, risks))
        shock = self._drawn_mixing.unresolved if self._drawn_mixing else 0.0
        tails = sum(margin.unresolved for margin in margins)
        drawn = [m for m in margins if isinstance(m, DrawnMargin)]
        return Accuracy(
            precision=PROBABILITY_ERROR * max([1e-10, *(margin.precision for margin in margins)]),
            extrapolated=shock + self.copula.unresolved + tails,
            undrawn=shock + sum(1 / margin.sampler.draws for margin in drawn),
        )

    def redrawn(self, rng: Seed) -> Self:
        if not self._tables:
            return self
        model, generator = self._copy(), np.random.default_rng(rng)
        vars(model)["margins"] = _once_each(
            lambda law: law.redrawn(generator) if isinstance(law, DrawnMargin) else law,
            self.margins,
        )
        if isinstance(old := self.copula, MixtureCopula) and isinstance(old.mixing, DrawnMixing):
            mixing = old.mixing.redrawn(generator)
            vars(model)["copula"] = MixtureCopula(mixing, old.correlation, old.dim)
        return model

    def _summary(self) -> Mapping[str, Any]:
        return {"risks": len(self.margins), "copula": self.copula}

    def _copy(self) -> Self:
        """Without what is cached and bound to this model."""
        model = copy.copy(self)
        for name in ("monotone_form", "each_output", "_alone"):
            vars(model).pop(name, None)
        return model

    def _monotone_form(
        self, directions: Vector, parts_at: Callable[[Matrix], Matrix] | None
    ) -> MonotoneForm:
        count, sample = oriented_map(self.copula, directions)

        def majorant(inputs: Matrix) -> Vector:
            return self.losses_at(np.maximum(sample(inputs) * directions, 0) * directions)

        return MonotoneForm(
            count,
            losses=lambda inputs: self.losses_at(sample(inputs)),
            states=lambda inputs: self.values_at(sample(inputs)),
            drivers=lambda inputs: self.values_at(sample(inputs)),
            parts=(lambda inputs: parts_at(sample(inputs))) if parts_at else None,
            majorant=majorant if math.isfinite(self.copula.mixing_df) else None,
        )

    def drivers_at(self, logits: Matrix) -> Matrix:
        return self.values_at(logits)

    def values_at(self, logits: Matrix) -> Matrix:
        values, start = np.empty(logits.shape), 0
        for _, run in itertools.groupby(self.margins, id):
            columns = slice(start, start + len(list(run)))
            values[:, columns] = self.margins[start].quantile(logits[:, columns])
            start = columns.stop
        return np.clip(values, -HUGE, HUGE, out=values)

    @property
    def _drawn_mixing(self) -> DrawnMixing | None:
        mixing = self.copula.mixing if isinstance(self.copula, MixtureCopula) else None
        return mixing if isinstance(mixing, DrawnMixing) else None

    @property
    def _tables(self) -> bool:
        return bool(self._drawn_mixing) or any(isinstance(m, DrawnMargin) for m in self.margins)

    def _extremes(self, directions: Vector) -> Vector:
        """The least and the greatest loss, if it never falls as the risks move in `directions`."""
        return self.losses_at(np.outer([-DEEPEST, DEEPEST], directions))


def _once_each(convert: Callable[[Any], Margin], laws: Sequence[Any]) -> tuple[Margin, ...]:
    """Risks that share a law share its margin."""
    distinct = {id(law): law for law in laws}
    margins = {key: convert(law) for key, law in distinct.items()}
    return tuple(margins[id(law)] for law in laws)
