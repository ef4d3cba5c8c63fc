"""The cdf of the skew-t copula, with a small relative error in C and, near 1, in 1 - C.

By RQMC from a fixed seed. The least likely component is drawn below its limit and W given it, and
the others follow by Genz's separation of variables.
"""

import math
import warnings
from dataclasses import replace

import numpy as np
from scipy import special

from ...arrays import Matrix, Vector
from ...numerics.logits import expit, logit, softplus
from ...numerics.rqmc import Tolerance, integrate_log
from ..skew_t import SkewT, root_of
from .correlation import Correlation

TOLERANCE = Tolerance(rtol=1e-3, budget=2**21)
_NEAR_ONE = 0.1  # if 1 - C is surely below this, that is what is computed


def log_cdf(df: float, gammas: Vector, correlation: Correlation, logits: Vector) -> float:
    """At one point."""
    order = np.argsort(logits)[: np.count_nonzero(logits < np.inf)]
    if len(order) < 2 or logits.min() == -np.inf:
        return -float(softplus(-logits.min()))
    gammas, loadings, logits = gammas[order], correlation.cholesky[order], logits[order]
    if expit(-logits).sum() > _NEAR_ONE:
        return _log_orthant(df, gammas, loadings, logits, TOLERANCE)

    # Split the complement by the first component to exceed its limit, and turn that one over.
    tolerance = replace(TOLERANCE, atol=TOLERANCE.rtol / len(order))
    complement = float(expit(-logits[0]))
    for j in range(1, len(order)):
        skews, rows, limits = (np.r_[-x[[j]], x[:j]] for x in (gammas, loadings, logits))
        complement += math.exp(_log_orthant(df, skews, rows, limits, tolerance))
    return math.log1p(-complement)


def _log_orthant(
    df: float, gammas: Vector, loadings: Matrix, logits: Vector, tolerance: Tolerance
) -> float:
    """The tolerance is for the probability of the others given the first."""
    laws = [SkewT(df, float(gamma)) for gamma in gammas]
    limits = [law.quantile(at) for law, at in zip(laws, logits, strict=True)]
    upper = np.linalg.qr(loadings.T).R
    cholesky = upper.T * np.where(np.diag(upper) < 0, -1, 1)
    log_first = -float(softplus(-logits[0]))

    def log_rest(points: Matrix) -> Vector:
        log_u = log_first + np.log(points[:, 0])
        first = laws[0].quantile(log_u - np.log(-np.expm1(log_u)))
        normals, total = np.empty((len(laws), len(points))), np.zeros(len(points))
        log_mixing, normals[0] = laws[0].parts_given(first, logit(points[:, 1]))
        root = root_of(log_mixing)
        for j in range(1, len(laws)):
            room = limits[j] / root - gammas[j] * root - cholesky[j, :j] @ normals[:j]
            log_chance = special.log_ndtr(np.clip(room, -1e50, 1e50) / max(cholesky[j, j], 1e-50))
            total += log_chance
            if j + 1 < len(laws):
                normals[j] = special.ndtri_exp(log_chance + np.log(points[:, j + 1]))
        return total

    rest = integrate_log(log_rest, len(laws), tolerance, rng=0, log_bound=0)
    if not rest.converged:
        unit = math.exp(log_first)
        warnings.warn(
            f"The copula's cdf missed its relative tolerance of {tolerance.rtol}: a probability of "
            f"{unit * rest.value:.6g} has a standard error of {unit * rest.stderr:.2g}.",
            RuntimeWarning,
            stacklevel=2,
        )
    return log_first + rest.log_value
