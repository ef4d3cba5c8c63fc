"""A book's obligors up to the end of one period, from the largest down, and their plain draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import float32 as f32

from ....arrays import Indices, Mask, Matrix, Singles, Vector, Words
from ..kernel import Cells
from ..loans import Loans
from ..noise import RANKS, Noise
from .chain import RatingChain
from .factors import PeriodFactors
from .paths import ChainArrays, CostArrays, add_losses, fill_paths

_BLOCK_VALUES = 2**18  # 1 MB of single precision
_FEWEST_ROWS = 8


@dataclass(frozen=True, eq=False)
class RatedObligors:
    """Amounts are in units, of which `scale` make one of the currency."""

    law: PeriodFactors
    chain: RatingChain
    identities: Indices
    sizes: Vector
    """In the currency. They never rise from one obligor to the next."""
    loadings: Singles
    """Of shape (factors, obligors)."""
    idiosyncratic: Singles
    rank_loadings: Singles
    possible: Mask
    """By obligor and outcome."""
    loans: Loans
    fixed: Matrix
    exposures: Matrix
    """As in `CostArrays`."""
    certain_units: float
    """The fixed loss from obligors that always default, which is no part of `fixed`."""
    scale: float

    def __len__(self) -> int:
        return len(self.identities)

    @cached_property
    def chain_arrays(self) -> ChainArrays:
        chain = self.chain
        cuts = chain.trees, chain.cuts[..., -1].copy(), chain.first_cuts
        return ChainArrays(*cuts, chain.kind, chain.start.astype(np.uint8), self.idiosyncratic)

    @cached_property
    def cost_arrays(self) -> CostArrays:
        loans = self.loans
        return CostArrays(
            self.summed(self.fixed),
            loans.firsts,
            self.rank_loadings if self.rank_loadings.size else np.zeros(len(self), f32),
            self.fixed,
            self.exposures,
            loans.component,
            loans.is_candidate,
            loans.random,
        )

    @cached_property
    def extremes(self) -> tuple[Matrix, Matrix]:
        """The least and the greatest loss, by obligor and outcome."""
        least = self.cost_arrays.summed
        return least, least + self._on_default(self.summed(self.exposures))

    @cached_property
    def step(self) -> float:
        """The units of which every loss is a multiple, or 0 if some losses are random."""
        if self.loans.random.any():
            return 0.0
        return float(np.gcd.reduce(self.cost_arrays.summed[self.possible].astype(np.int64)))

    @cached_property
    def similarity_order(self) -> Indices:
        main_factors = np.abs(self.loadings).argmax(axis=0)
        return np.lexsort([self.chain.first_cuts[-1], main_factors])

    def bounds(self, allowed: Mask) -> tuple[Vector, Vector]:
        """Each obligor's least and greatest loss in some outcomes, or +-inf if it has none."""
        (least, most), own = self.extremes, allowed & self.possible
        return least.min(axis=1, where=own, initial=np.inf), most.max(
            axis=1, where=own, initial=-np.inf
        )

    def mean_costs(self, tilt: float, at: Vector | None) -> Matrix:
        """By obligor and outcome, with the lgd at its mean under a tilt, and at some factors."""
        if not self.loans.random.any():
            return self.cost_arrays.summed
        downturns = (
            [None] if at is None else list(self.systematic(at[None])[0] * self.rank_loadings)
        )
        means = np.column_stack([self.loans.means(tilt, each) for each in downturns])
        shares = means / np.maximum(self.loans.amounts, 1e-300)[:, None]
        return self.cost_arrays.summed + self._on_default(self.summed(self.exposures * shares))

    def summed(self, by_loan: Matrix) -> Matrix:
        """Over each obligor's loans that are no candidates."""
        held = ~self.loans.is_candidate
        each = [np.bincount(self.loans.owner, own * held, len(self)) for own in by_loan.T]
        return np.column_stack(each).astype(np.float64)

    def systematic(self, points: Matrix) -> Singles:
        """loadings . Z by point, period and obligor."""
        return self._loaded(self.law.factors(points).astype(f32))

    def blocks(self, points: Matrix) -> Iterator[tuple[slice, Singles, Matrix]]:
        """Rows that fit a cache, with their systematic parts and their shocks."""
        size = max(_BLOCK_VALUES // max(len(self) * self.law.periods, 1), _FEWEST_ROWS)
        factors, shocks = self.law.factors(points).astype(f32), self.law.period_shocks(points)
        for start in range(0, len(points), size):
            rows = slice(start, start + size)
            yield rows, self._loaded(factors[rows]), shocks[rows]

    def paths(self, noise: Noise, systematic: Singles, shocks: Matrix, first: int = 0) -> Cells:
        """By sample, period and obligor. Those before the `first` are left at 0."""
        paths = np.zeros(systematic.shape, np.uint8)
        fill_paths(self.chain_arrays[:], noise[:], systematic, shocks, first, paths)
        return paths

    def plain_losses(
        self, paths: Cells, systematic: Singles, keys: Words, components: int
    ) -> tuple[Matrix, Matrix]:
        """By cause and by component, without the certain units. The paths may go on for longer."""
        ranks = Noise.plain(keys, self.loans.rank, RANKS)
        causes, parts = np.zeros((len(keys), 2)), np.zeros((len(keys), components))
        block = paths, systematic, np.zeros(len(keys), bool), np.zeros(len(keys), f32)
        laws = self.loans.laws(self.loans.shifts(0.0))
        sums = causes, np.zeros(len(keys)), parts
        add_losses(self.cost_arrays[:], ranks[:], laws, block, (0, len(self)), *sums)
        return causes, parts

    def _loaded(self, factors: Singles) -> Singles:
        flat = factors.reshape(-1, len(self.loadings)) @ self.loadings
        return np.asarray(flat.reshape(*factors.shape[:2], len(self)))

    def _on_default(self, by_period: Matrix) -> Matrix:
        return np.pad(by_period, ((0, 0), (self.chain.ratings, 0)))
