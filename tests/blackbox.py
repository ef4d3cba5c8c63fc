"""Laws that are known only by a sampler, for the tests and the benchmark."""

import numpy as np
from scipy import special, stats

from tailsweep.estimators.laws.samplers import Density, Rejection, Sampler


def inverse_gamma(df):
    """The W of a t law: as a sampler, by Cheng's (1977) log-logistic proposal, and as a density."""
    shape, steepness = df / 2, np.sqrt(df - 1)

    def acceptance(w):
        y = -np.log(w)
        return np.exp(shape * (y - np.expm1(y))) * np.cosh(steepness * y / 2) ** 2

    return (
        Sampler(lambda n, rng: df / rng.chisquare(df, n)),
        Rejection(lambda u: (u / (1 - u)) ** (1 / steepness), acceptance),
        Density(lambda w: -(shape + 1) * np.log(w) - shape / w, (0, np.inf), log=True),
    )


def shortfall_example(df, dim, level=0.95, correlation=0.5):
    """Hintz's example 4.1.5: a function of (u, w), and its mean, the ES of a sum of t risks."""
    weights = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(dim)).sum(axis=0)
    spread, q = np.linalg.norm(weights), stats.t.ppf(level, df)

    def function(u, w):
        losses = np.sqrt(w) * (special.ndtri(u) @ weights)
        return spread * q + np.maximum(losses - spread * q, 0) / (1 - level)

    return function, spread * stats.t.pdf(q, df) / (1 - level) * (df + q**2) / (df - 1)
