"""A user's own loss: any vectorised function of risks under a copula."""

import math
import sys
import traceback
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Matrix, Vector
from ..labels import aligned
from ..laws.copulas import Copula
from ..numerics.logits import logit
from ..points import PseudoRandom
from .checks import checked
from .known import Support
from .monotone import MonotoneForm, NotMonotone
from .risks import HUGE, Risks


class LossError(ValueError):
    """A user's function did not give a loss."""


class LossFunction(Risks):
    """`function` takes an (n, d) array of risks and returns the n losses.

    `monotone` declares that the loss never falls as a risk rises (1), or never rises (-1): for all
    risks, or for each. The columns are in the order of `margins`, to which a copula with labels is
    matched if they have labels too.
    """

    version = 1

    def __init__(
        self,
        function: Callable[[Matrix], ArrayLike],
        margins: Iterable[Any],
        copula: Copula | None = None,
        *,
        monotone: ArrayLike | None = None,
    ) -> None:
        _, (margins, copula, monotone) = aligned(margins=margins, copula=copula, monotone=monotone)
        super().__init__(margins, copula)
        self.function, self.monotone = function, monotone is not None
        inner = function.func if isinstance(function, partial) else function
        self._name = getattr(inner, "__name__", "the loss function")
        if code := getattr(inner, "__code__", None):
            self._name += f" ({code.co_filename}, line {code.co_firstlineno})"
        signs = 1 if monotone is None else monotone
        self._directions = checked("monotone", signs, (self.copula.dim,), -1, 1)
        if (np.abs(self.directions) != 1).any():
            raise ValueError("monotone must be 1 or -1 for each risk.")
        self._try_out()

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
        return self._monotone_form(self.directions, None)

    def losses_at(self, logits: Matrix) -> Vector:
        try:
            with np.errstate(all="ignore"):
                result = self.function(self.values_at(logits))
        except (Exception, SystemExit) as error:
            raise LossError(f"{self._name} raised {described(error)}") from error
        losses = self._as_losses(result, logits.shape)
        if (undefined := np.isnan(losses)).any():
            risks = self.values_at(logits[undefined][:1])[0]
            shown = ", ".join(
                [*(f"{value:.6g}" for value in risks[:12]), *["..."] * (len(risks) > 12)]
            )
            raise LossError(f"{self._name} returned NaN for the risks [{shown}].")
        return np.clip(losses, -HUGE, HUGE)

    @property
    def _constant(self) -> float | None:
        """The loss, if it provably has one value. Samples alone cannot show that."""
        certain = all(margin.low == margin.high for margin in self.margins)
        if self._tables or not (certain or self.monotone):
            return None
        try:
            least, most = self._extremes(self.directions).tolist()
            tried = self.losses_at(self._trial_logits())  # in case `monotone` is mistaken
        except LossError:  # the function need not be defined that far out
            return None
        return float(least) if least == most and (tried == least).all() else None

    def _trial_logits(self) -> Matrix:
        count = self.copula.dim + 61  # so that no transposed result can pass
        return self.copula.from_inputs(logit(PseudoRandom(self.dimension, 0).points(count)))

    def _as_losses(self, result: Any, shape: tuple[int, ...]) -> Vector:
        try:
            array = np.asanyarray(result)
        except ValueError:  # ragged
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            found = f"{array.dtype} values" if array.ndim else repr(result)[:40]
            raise LossError(f"{self._name} returned {found}. It must return real numbers.")
        if array.shape not in (shape[:1], (shape[0], 1)):
            raise LossError(
                f"{self._name} returned shape {array.shape} for risks of shape {shape}. It must "
                "return one loss for each row, as x.sum(axis=1) does."
            )
        return np.ravel(np.ma.filled(array.astype(np.float64), np.nan))

    def _try_out(self) -> None:
        """Mistakes that would otherwise show late, or give a wrong number without a word."""
        logits = self._trial_logits()
        together, apart = self.losses_at(logits), self.losses_at(logits[::-2])
        if not np.allclose(together[::-2], apart, rtol=1e-4, atol=1e-4 * np.ptp(apart)):
            raise LossError(
                f"{self._name} gave the same risks two different losses. A row's loss must depend "
                "on that row alone, and anything random must be one of the margins."
            )


def is_installed(file: str) -> bool:
    """Whether a file belongs to Python or to a package, and not to the user."""
    path = Path(file)
    libraries = (Path(prefix, "lib") for prefix in (sys.prefix, sys.base_prefix))
    return "site-packages" in path.parts or any(map(path.is_relative_to, libraries))


def described(error: BaseException) -> str:
    """An error in a user's code, with the last line of their own which it passed."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [
        frame
        for frame in frames
        if frame.filename == frames[0].filename
        or (Path(frame.filename).is_absolute() and not is_installed(frame.filename))
    ]
    place = f", at line {own[-1].lineno} of {own[-1].filename}" if own else ""
    return f"{type(error).__name__}: {error}{place}."
