"""What all books have in common: rows of loans, their obligors and groups, and their lgd laws."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Indices, Mask, Matrix, Vector
from ...labels import aligned
from ..capabilities import FactorDefaults, LoanBook
from ..checks import checked, names_of, numbered
from .loans import Loans
from .rows import LEAST_SD, WrittenOut, differs_within, too_spread

MAX_POOL = 10**7  # single precision counts defaults exactly up to 2^24
SINGLE_PRECISION = 2e-6
_SHARED = "lgd", "lgd_sd", "count", "obligor", "identity", "maturity"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Book(FactorDefaults, LoanBook):
    """The arrays go by row, and mean what they do in `CreditBook`."""

    _by_loan: ClassVar[tuple[str, ...]]
    _of_book: ClassVar[tuple[str, ...]]
    """The further arguments of a subclass that go by row, and those that do not."""

    exposure: Vector
    pd: Vector
    lgd: Vector
    lgd_sd: Vector
    count: Vector
    obligor: Indices
    groups: Indices
    lgd_draw: str
    lgd_correlation: float
    fixed_factors: tuple[tuple[int, float], ...]
    candidate: Mask
    identity: Matrix
    maturity: Vector
    _labels: ArrayLike | None

    def _take_rows(
        self,
        given: Mapping[str, Any],
        identity: ArrayLike | None,
        lgd_draw: str,
        lgd_correlation: float,
        fixed_factors: Iterable[tuple[int, float]],
    ) -> dict[str, Any]:
        """Sets the members above but `exposure` and `pd`, and returns `given` in their order."""
        index, arrays = aligned(**given)
        rows = dict(zip(given, arrays, strict=True))
        shape = (len(np.atleast_1d(rows["exposure"])),)
        obligor, groups = rows["obligor"], rows["groups"]
        owners = numbered("obligor", obligor, *shape)
        held = checked("candidate", rows["candidate"], shape, 0, 1) == 0
        labels = next((np.array(x) for x in (groups, obligor, index) if x is not None), None)
        numbers = owners if groups is None else numbered("groups", groups, *shape)
        components = np.zeros(shape, np.int64)
        components[held] = numbered("groups", numbers[held], int(held.sum()))
        identity = np.column_stack([owners, np.arange(*shape)]) if identity is None else identity
        vars(self).update(
            lgd=checked("lgd", rows["lgd"], shape, 0, 1),
            lgd_sd=checked("lgd_sd", rows["lgd_sd"], shape, 0, 0.5),
            count=checked("count", rows["count"], shape, 0, MAX_POOL),
            obligor=owners,
            groups=components,
            lgd_draw=lgd_draw,
            lgd_correlation=float(lgd_correlation),
            fixed_factors=tuple((int(place), float(value)) for place, value in fixed_factors),
            candidate=~held,
            identity=checked("identity", identity, (*shape, 2), 0, 2**53),
            maturity=np.broadcast_to(np.array(rows["maturity"], np.float64), shape),
            _labels=None if labels is None else labels[held],
        )
        return rows

    @property
    def candidates(self) -> int:
        return int(self.candidate.sum())

    @cached_property
    def component_names(self) -> tuple[str, ...]:
        return names_of(self._labels, len(self.pd) - self.candidates)

    def _component_model(self, component: int) -> Self:
        return type(self)(**self._arguments_for(component))

    def _arguments_for(self, component: int) -> dict[str, Any]:
        rows = (self.groups == component) & ~self.candidate
        by_loan = {name: getattr(self, name) for name in (*_SHARED, *self._by_loan)}
        own = {name: array[rows] for name, array in by_loan.items() if array is not None}
        of_book = ("lgd_draw", "fixed_factors", *self._of_book)
        return own | {name: getattr(self, name) for name in of_book}

    def _sizes(self, **between: Any) -> Mapping[str, Any]:
        """For `_summary`."""
        return {
            "loans": int(self.count.sum()) - self.candidates,
            **between,
            "exposure": float(self.exposure @ (self.count * ~self.candidate)),
            "expected_loss": math.fsum(self.expected_losses),
        }

    @cached_property
    def _random(self) -> Mask:
        return self.lgd_sd > LEAST_SD

    def _shapes(self, rows: Indices) -> Matrix:
        """Of the beta laws of the loans' lgd, or zeros for a fixed one."""
        mean, variance = self.lgd[rows], np.maximum(self.lgd_sd[rows], LEAST_SD) ** 2
        size = (mean * (1 - mean) / variance - 1) * self._random[rows]
        return np.asarray(size[:, None] * np.column_stack([mean, 1 - mean]))

    @property
    def _follows(self) -> Mask:
        """Whether a loan's lgd depends on the factors."""
        return np.zeros(len(self.lgd), bool)

    def _loans(self, written: WrittenOut, amounts: Vector) -> Loans:
        """`amounts` go by row."""
        rows, owner, identities, firsts, singles = written
        follows = np.bincount(owner, self._follows[rows], len(firsts)) > 0
        return Loans(
            owner,
            component=np.where(self.candidate, self.candidate.cumsum() - 1, self.groups)[rows],
            amounts=amounts[rows],
            shapes=self._shapes(rows),
            rank=np.where(
                self.lgd_draw == "obligor", identities[firsts[owner], 0], identities[:, 1]
            ),
            is_candidate=self.candidate[rows],
            components=int(self.groups[~self.candidate].max(initial=-1)) + 1,
            own_loading=np.sqrt(1 - self.lgd_correlation * follows).astype(np.float32),
            singles=singles,
        )

    def _check_rows(self, *of_obligor: str) -> None:
        """`of_obligor` are the arrays on which an obligor's loans must agree."""
        if self.lgd_draw not in ("loan", "obligor"):
            raise ValueError(f'lgd_draw must be "loan" or "obligor", got {self.lgd_draw!r}.')
        if not 0 <= self.lgd_correlation < 1:
            raise ValueError(f"lgd_correlation must be in [0, 1), got {self.lgd_correlation}.")
        if (wrong := self.candidate & (self.count != 1)).any():
            raise ValueError(f"count[{wrong.argmax()}] must be 1, since that row is a candidate.")
        if (wrong := self.count % 1 > 0).any():
            raise ValueError(f"count[{wrong.argmax()}] is not a whole number.")
        if (wrong := too_spread(self.lgd, self.lgd_sd)).any():
            raise ValueError(f"lgd_sd[{wrong.argmax()}] must be below sqrt(lgd (1 - lgd)).")
        for name in (*of_obligor, "count"):
            if (wrong := differs_within(self.obligor, getattr(self, name))).any():
                raise ValueError(f"{name}[{wrong.argmax()}] differs from its obligor's first loan.")
