"""A model, a copula and an estimator as a user writes them."""

import numpy as np
from scipy import stats

import tailsweep as ts


class Queue(ts.Model):
    """The wait for so many exponential services, which is gamma."""

    def __init__(self, dimension=3, rate=1.0):
        self.dimension, self.rate = dimension, rate
        self.components = [f"desk {k}" for k in range(dimension)]

    def loss(self, z):
        return -stats.norm.logsf(z) / self.rate


class MarshallOlkin(ts.Copula):
    """Each component is the larger of its own shock and a common one."""

    def __init__(self, dim=2, alpha=0.5):
        self.dim, self.inputs, self.alpha = dim, dim + 1, alpha

    def transform(self, u):
        return np.maximum(u[:, :1] ** (1 / self.alpha), u[:, 1:] ** (1 / (1 - self.alpha)))

    def beyond(self, q):
        """P(the largest component > 1 - q)."""
        return -np.expm1((self.alpha + self.dim * (1 - self.alpha)) * np.log1p(-q))


class Shift(ts.Estimator):
    def __init__(self, scale=1.0):
        self.scale = scale

    def fit(self, pilot):
        return {"mean": pilot.weights @ pilot.scores}

    def sample(self, plan, u):
        return plan["mean"] + self.scale * stats.norm.ppf(u)

    def log_density(self, plan, z):
        return stats.norm.logpdf(z, plan["mean"], self.scale).sum(axis=1)
