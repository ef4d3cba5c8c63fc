"""A component of a grouped mixture, given those before it.

Given the mixing logit as well it is normal, so its cdf is a mean of normal cdfs over that logit.
"""

import math

import numpy as np
from scipy import linalg, special

from ...arrays import Indices, Matrix, Vector
from ...numerics.logistic import Weighted
from ...numerics.logits import log_logistic, logit_of_normal, normal_of, softplus
from ...numerics.newton import solve
from ..mixtures.grouped_margins import Margins
from ..mixtures.grouped_mixing import Observed, normal_size

_FURTHEST = math.asinh(1e4)  # of a logit


class NextComponent:
    """Its law in each row of `known`, which holds the logits of those before it."""

    def __init__(self, margins: Margins, cholesky: Matrix, known: Matrix) -> None:
        count = known.shape[1]
        before, factor = margins.first(count), cholesky[:count, :count]
        log_sizes = before.log_quantiles(np.abs(known))
        self._known = Observed(before.groups, factor, np.sign(known), log_sizes)
        self._law = margins.laws[margins.groups.index[count]]
        self._pulls = cholesky[count, :count] @ self._known.white
        self._spread = float(cholesky[count, count])
        white = linalg.solve_triangular(factor, normal_of(known).T, lower=True)
        self._gaussian_means = cholesky[count, :count] @ white

    def logit_of(self, signs: Vector, log_sizes: Vector) -> Vector:
        rows, ones = np.arange(len(signs)), np.ones(len(signs))
        below, above = (self._log_tails(rows, side * ones, signs, log_sizes) for side in (1, -1))
        return below - above

    def quantile(self, logits: Vector) -> Vector:
        """As a logit of its margin. The lesser tail is solved for, from the Gaussian copula's."""
        sides, wanted = np.where(logits > 0, -1.0, 1.0), -softplus(np.abs(logits))
        log_totals = self._known.posterior().log_means

        def evaluate(rows: Indices, asinhs: Vector) -> tuple[Vector, Vector]:
            own = np.sinh(asinhs)
            values = np.sign(own), self._law.log_quantile(np.abs(own))
            tails = self._log_tails(rows, sides[rows], *values)
            log_run = log_logistic(own) - self._law.log_density(values[1])
            log_slopes = self._log_densities(rows, *values) - tails + log_run
            miss = wanted[rows] + log_totals[rows] - tails
            return sides[rows] * miss, log_slopes + np.log(np.cosh(asinhs))

        start = logit_of_normal(self._gaussian_means + self._spread * normal_of(logits))
        return np.sinh(solve(evaluate, np.arcsinh(start), -_FURTHEST, _FURTHEST))

    def _log_tails(self, rows: Indices, sides: Vector, signs: Vector, log_sizes: Vector) -> Vector:
        """Below the values if `sides` is 1 and above if -1, times the density of the known."""

        def logs(k: Indices, logits: Vector) -> Matrix:
            weights, scores, _ = self._given(rows[k], signs[k], log_sizes[k], logits)
            return np.asarray(weights + special.log_ndtr(sides[k, None] * scores))

        return Weighted(logs, len(rows)).log_means

    def _log_densities(self, rows: Indices, signs: Vector, log_sizes: Vector) -> Vector:
        """Likewise times that of the known."""

        def logs(k: Indices, logits: Vector) -> Matrix:
            weights, scores, log_roots = self._given(rows[k], signs[k], log_sizes[k], logits)
            return weights - scores**2 / 2 - log_roots

        return Weighted(logs, len(rows)).log_means - math.log(math.sqrt(2 * math.pi) * self._spread)

    def _given(
        self, rows: Indices, signs: Vector, log_sizes: Vector, logits: Vector
    ) -> tuple[Matrix, Matrix, Vector]:
        """At each logit: the log-density of the known, the values' normal scores, log sqrt(W)."""
        weights, sizes = self._known.given(rows, logits)
        log_roots = self._law.mixing.logs(logits) / 2
        normals = signs[:, None] * normal_size(log_sizes[:, None] - log_roots)
        means = np.einsum("ij,ijk->ik", self._pulls[rows], sizes)
        return weights, (normals - means) / self._spread, log_roots
