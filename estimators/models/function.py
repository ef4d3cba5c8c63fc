"""A user's own loss: any vectorised function of risks under a copula."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Matrix, Vector, Words
from ..labels import aligned
from ..laws.copulas import Copula
from ..numerics.logits import logit
from ..points import PseudoRandom
from ..points.bits import Seed
from ..spreading import by_rows
from ..user_code import UserError, call, name_of
from .capabilities import AdditiveRisks, PartsOf
from .checks import checked
from .known import Components, Support
from .monotone import MonotoneForm, NotMonotone
from .risks import HUGE, Risks

MAX_OUTPUTS = 64  # each costs a search of the pilot, and a tail in every replication


class LossFunction(Risks, AdditiveRisks):
    """`function` takes an (n, d) array of risks and returns the n losses.

    If it returns a dict of such arrays, those are the model's outputs. With `components`, a list of
    m names, each loss is an (n, m) array of parts that add up to it, and can be allocated.

    `monotone` declares that the loss never falls as a risk rises (1), or never rises (-1): for all
    risks, or for each. The columns are in the order of `margins`, to which a copula with labels is
    matched if they have labels too.
    """

    version = 2

    def __init__(
        self,
        function: Callable[[Matrix], Any],
        margins: Iterable[Any],
        copula: Copula | None = None,
        *,
        monotone: ArrayLike | None = None,
        components: Iterable[str] | None = None,
    ) -> None:
        if not callable(function):
            raise ValueError(f"The loss is a function of an (n, d) array, not {function!r:.60}.")
        _, (margins, copula, monotone) = aligned(margins=margins, copula=copula, monotone=monotone)
        super().__init__(margins, copula)
        self.function, self.monotone = function, monotone is not None
        self._components = () if components is None else _distinct_names("components", components)
        signs = 1 if monotone is None else monotone
        self._directions = checked("monotone", signs, (self.copula.dim,), -1, 1)
        if (np.abs(self.directions) != 1).any():
            raise ValueError("monotone must be 1 or -1 for each risk.")
        # A copy that stands for one output, or a component of it, has the whole and its number.
        self._whole: LossFunction | None = None
        self._output: int | None = None
        self._component: int | None = None
        self._outputs = self._try_out()

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._outputs if self._output is None else ()

    @cached_property
    def each_output(self) -> tuple[Self, ...]:
        return tuple(self._narrowed(_output=k) for k in range(len(self.outputs))) or (self,)

    @property
    def components(self) -> Components:
        count = len(self.component_names)
        return Components(np.zeros(count), np.full(count, math.inf))

    @property
    def component_names(self) -> tuple[str, ...]:
        return self._components if self._component is None else ()

    @property
    def work(self) -> int:
        """Unknown, so taken to be large: every replication is then a task of its own."""
        return 25_000 + 30 * self.copula.dim

    @property
    def directions(self) -> Vector:
        return self._directions

    @cached_property
    def support(self) -> Support:
        value = self._constant
        return Support(-math.inf, math.inf) if value is None else Support(value, value)

    @cached_property
    def monotone_form(self) -> MonotoneForm:
        if not self.monotone:
            raise NotMonotone(f"{self._name} is not declared so. Set monotone, if it is")
        # From the middle of the laws to far in their tails.
        base = (
            logit(PseudoRandom(self.copula.dim, 1).points(96)) * np.repeat([1, 3, 6], 32)[:, None]
        )
        base = np.clip(base, -25, 25)
        before = self.losses_at(base)
        for k, direction in enumerate(self.directions):
            moved = base.copy()
            moved[:, k] += direction * np.tile([0.5, 4], 48)
            if (self.losses_at(moved) < before - 1e-6 * np.abs(before) - 1e-12).any():
                change = "rises" if direction > 0 else "falls"
                raise NotMonotone(f"{self._name} can fall as risk {k + 1} {change}")
        return self._monotone_form(self.directions, self.parts_at if self._components else None)

    def losses_at(self, logits: Matrix) -> Vector:
        return _total(self.parts_at(logits))

    def parts_at(self, logits: Matrix) -> Matrix:
        parts = by_rows(_all_parts, self._whole or self, logits)
        parts = parts if self.outputs else parts[:, self._output or 0]
        return parts if self._component is None else parts[..., [self._component]]

    def with_parts_at(self, logits: Matrix, noise_keys: Words) -> tuple[Vector, PartsOf]:
        parts = self.parts_at(logits)
        return _total(parts), parts.__getitem__

    def redrawn(self, rng: Seed) -> Self:
        if (model := super().redrawn(rng)) is not self:
            vars(model)["_whole"] = None  # which has the old tables
        return model

    def _component_model(self, component: int) -> Self:
        return self._narrowed(_component=component, monotone=False)

    def _narrowed(self, **changes: Any) -> Self:
        model = self._copy()
        vars(model).pop("support", None)
        vars(model).update(changes, _whole=self._whole or self)
        return model

    def _summary(self) -> Mapping[str, Any]:
        names = {"outputs": self.outputs, "components": self.component_names}
        named = {key: each for key, each in names.items() if each}
        return {"function": name_of(self.function), **super()._summary(), **named}

    @property
    def _name(self) -> str:
        inner = self.function.func if isinstance(self.function, partial) else self.function
        name = getattr(inner, "__name__", "the loss function")
        code = getattr(inner, "__code__", None)
        return f"{name} ({code.co_filename}, line {code.co_firstlineno})" if code else name

    @property
    def _constant(self) -> float | None:
        """The loss, if it provably has one value. Samples alone cannot show that."""
        certain = all(margin.low == margin.high for margin in self.margins)
        if self._tables or self._outputs or not (certain or self.monotone):
            return None
        try:
            least, most = self._extremes(self.directions).tolist()
            tried = self.losses_at(self._trial_logits())  # in case `monotone` is mistaken
        except UserError:  # the function need not be defined that far out
            return None
        return float(least) if least == most and (tried == least).all() else None

    def _trial_logits(self) -> Matrix:
        count = self.copula.dim + len(self._components) + 61  # so that no transpose can pass
        return self.copula.from_inputs(logit(PseudoRandom(self.dimension, 0).points(count)))

    def _evaluate(
        self, logits: Matrix, outputs: tuple[str, ...] | None
    ) -> tuple[tuple[str, ...], Array]:
        """The outputs' names, and the parts by sample, output and component."""
        result = call(self._name, self.function, self.values_at(logits))
        named = _by_name(result)
        if named is None or (self._components and set(named) == set(self._components)):
            names, results = tuple[str, ...](), [result]
        else:
            names = _distinct_names(f"the outputs of {self._name}", named)
            if outputs and set(names) == set(outputs):
                names = outputs
            results = [named[name] for name in names]
        if outputs not in (None, names) or len(names) > MAX_OUTPUTS:
            expected = f"over {MAX_OUTPUTS}" if outputs is None else f"not {list(outputs)}"
            raise UserError(
                f"{self._name} returned the outputs {list(names)}, which are {expected}."
            )
        places = [f' as "{name}"' for name in names] or [""]
        each = (self._as_parts(*pair, logits.shape) for pair in zip(results, places, strict=True))
        parts = np.stack(list(each), axis=1)
        if (undefined := np.isnan(parts).any(axis=2)).any():
            row, output = np.argwhere(undefined)[0]
            risks = self.values_at(logits[[row]])[0]
            shown = ", ".join([*(f"{x:.6g}" for x in risks[:12]), *["..."] * (len(risks) > 12)])
            raise UserError(f"{self._name} returned NaN{places[output]} for the risks [{shown}].")
        return names, np.clip(parts, -HUGE, HUGE, out=parts)

    def _as_parts(self, result: Any, place: str, shape: tuple[int, ...]) -> Matrix:
        count, named = len(self._components), _by_name(result)
        try:
            if count and named is not None and set(named) == set(self._components):
                result = np.column_stack([named[name] for name in self._components])
            array = np.asanyarray(result)
        except ValueError:  # ragged
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            found = f"{array.dtype} values" if array.ndim else repr(result)[:40]
            raise UserError(f"{self._name} returned {found}{place}. It must return real numbers.")
        if array.shape not in ((shape[0], count or 1), shape[:1] * (count < 2)) or not array.ndim:
            wanted = f"a column for each of the {count} components, as np.column_stack does"
            usual = "one loss for each row, as x.sum(axis=1) does"
            raise UserError(
                f"{self._name} returned shape {array.shape}{place} for risks of shape {shape}. It "
                f"must return {wanted if count else usual}."
            )
        return np.ma.filled(array.astype(np.float64), np.nan).reshape(shape[0], count or 1)

    def _try_out(self) -> tuple[str, ...]:
        """Returns the outputs. Refuses what would fail late, or give a wrong number in silence."""
        names, together = self._evaluate(logits := self._trial_logits(), None)
        _, apart = self._evaluate(logits[::-2], names)
        if not np.allclose(together[::-2], apart, rtol=1e-4, atol=1e-4 * np.ptp(apart, axis=0)):
            raise UserError(
                f"{self._name} gave the same risks two different losses. A row's loss must depend "
                "on that row alone, and anything random must be one of the margins."
            )
        return names


def _total(parts: Array) -> Array:
    return np.asarray(np.clip(parts.sum(axis=-1), -HUGE, HUGE))


def _all_parts(model: LossFunction, logits: Matrix) -> Array:
    return model._evaluate(logits, model._outputs)[1]


def _by_name(result: Any) -> Mapping[Any, Any] | None:
    """A dict, a named tuple, or a DataFrame with several named columns."""
    if isinstance(result, tuple) and (fields := getattr(result, "_fields", None)):
        return dict(zip(fields, result, strict=True))
    columns = list(getattr(result, "columns", ()))
    if len(columns) > 1 and all(isinstance(name, str) for name in columns):
        return {name: result[name] for name in columns}
    return result if isinstance(result, Mapping) else None


def _distinct_names(what: str, names: Iterable[Any]) -> tuple[str, ...]:
    each = (names,) if isinstance(names, str) else tuple(names)
    if not (each and all(isinstance(x, str) and x for x in each) and len(set(each)) == len(each)):
        raise UserError(f"{what} must have different texts as names, not {list(each)!r:.80}.")
    return each
