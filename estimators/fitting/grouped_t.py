"""The likelihood of the grouped t copula. Hintz (2022), section 3.8.3.

Each group's shock is a quantile of one uniform, and the density is an integral over that. The
trapezoid rule in its logit takes the place of the thesis's RQMC: all rows share the nodes, and the
likelihood is smooth enough for a gradient method.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Matrix, Vector
from ..laws.copulas import Copula, GroupedTCopula
from ..numerics.gamma import log_gamma_quantile
from ..numerics.logits import softplus
from .correlated import Evaluation, Likelihood
from .elliptical import TLikelihood, student_scores
from .groups import ColumnGroups
from .ranks import TOO_EXTREME, Ranks
from .result import Fit
from .search import Range

_REACHES = 32, 64, 128, 256, 512  # logits, of which the first that covers every row is used
_NEGLIGIBLE = 1e-9
_WIDEST_STEP = 0.6
_REFINEMENTS = 1, 3, 9


class GroupedTLikelihood(Likelihood):
    family = "grouped-t"

    def __init__(self, ranks: Ranks, df_bounds: tuple[float, float], groups: ColumnGroups) -> None:
        self.ranks, self._pooled = ranks, TLikelihood(ranks, df_bounds)
        self.ranges = [Range(f"df of {name}", *df_bounds, "inverse") for name in groups.names]
        self._group, self._members = groups.of_column, groups.members
        self._refinement = 1
        # A difference moves one group at a time.
        self._scores = lru_cache(2 * len(self._members))(
            lambda k, df: student_scores(df, ranks.observations.logits[:, self._members[k]])
        )

    def evaluate(self, shape: Vector, whitener: Matrix) -> Evaluation:
        observations, dim, count = self.ranks.observations, self.ranks.dim, len(shape)
        values, margins = (
            np.empty_like(observations.logits),
            np.empty((count, len(observations.logits))),
        )
        for k, members in enumerate(self._members):
            values[:, members], margins[k] = self._scores(k, float(shape[k]))

        # The Mahalanobis distance is a quadratic form in the groups' shocks.
        precision, indicator = whitener.T @ whitener, np.eye(count)[self._group]
        forms = np.hstack([values[:, m] @ precision[m] * values @ indicator for m in self._members])
        logs, products = self._integrate(shape, forms)
        logs -= margins.sum(axis=0) + dim / 2 * math.log(2 * math.pi)
        products = (products * observations.weights(logs)[:, None]).reshape(-1, count, count)
        scatter = np.empty((dim, dim))
        for k, members in enumerate(self._members):
            scatter[members] = values[:, members].T @ (values * products[:, k, self._group])
        return Evaluation(observations.mean(logs), whitener @ scatter @ whitener.T)

    def law(self, shape: Vector, correlation: Matrix) -> tuple[Copula, dict[str, Any]]:
        return GroupedTCopula(shape[self._group], correlation), {"df": shape[self._group]}

    def start(self) -> tuple[Vector, Matrix]:
        found, correlation = self._pooled.maximum()
        return np.repeat(found.values, len(self.ranges)), correlation

    def by_likelihood(self) -> Fit[Copula]:
        return self._refined(super().by_likelihood)

    def by_tau(self) -> Fit[Copula]:
        return self._refined(super().by_tau)

    def _refined(self, search: Callable[[], Fit[Copula]]) -> Fit[Copula]:
        """Strong correlation between groups of unlike df narrows the integrands further."""
        for refinement in _REFINEMENTS:
            self._refinement = refinement
            if TOO_EXTREME not in (fit := search()).failures:
                break
        return fit

    def _integrate(self, dfs: Vector, forms: Matrix) -> tuple[Vector, Matrix]:
        """For each row the log of the integral, and the expected products of pairs of shocks."""
        # An integrand is narrowest far out in the heaviest tail, where this is its width.
        step = min(_WIDEST_STEP, dfs.min() / math.sqrt(2 * (dfs.min() + self.ranks.dim)))
        step /= self._refinement
        logs, expected = np.empty(len(forms)), np.empty_like(forms)
        waiting = np.arange(len(forms))
        for reach in _REACHES:
            nodes = step * np.arange(-(reach // step), reach // step + 1)
            log_shocks = np.array([log_gamma_quantile(a, nodes) - math.log(a) for a in dfs / 2]) / 2
            products = np.exp(log_shocks[:, None] + log_shocks).reshape(-1, len(nodes))
            terms = forms[waiting] @ (products / -2)
            terms += log_shocks[self._group].sum(axis=0) - softplus(nodes) - softplus(-nodes)
            peaks = terms.max(axis=1, keepdims=True)
            terms = np.exp(np.maximum(terms - peaks, -50))  # underflow is slow
            totals = terms.sum(axis=1)
            logs[waiting] = peaks[:, 0] + np.log(step * totals)
            expected[waiting] = terms @ products.T / totals[:, None]
            if not (waiting := waiting[terms[:, 0] + terms[:, -1] > _NEGLIGIBLE]).size:
                break
        return logs, expected
