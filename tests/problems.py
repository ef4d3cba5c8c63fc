"""Copula models whose tails are known exactly. Each gives the model, and P(L > x) as a function."""

import numpy as np
from scipy import integrate, optimize, special, stats

import tailsweep as ts

FAMILIES = {
    "clayton": ts.Clayton(2.0, 5),
    "gumbel": ts.Gumbel(1.6, 5),
    "frank": ts.Frank(4.0, 5),
    "joe": ts.Joe(2.0, 5),
    "amh": ts.AMH(0.7, 5),
}


def comonotone_sum():
    model = ts.Aggregate([stats.lognorm(1)] * 3, ts.GaussianCopula(1, 3), weights=[1, 2, 3])
    return model, lambda x: stats.lognorm(1).sf(x / 6)


def gamma_sum(count=3, shape=0.5):
    return ts.Aggregate([stats.gamma(shape)] * count), stats.gamma(count * shape).sf


def maximum(copula):
    """Of standard exponentials. The diagonal of the copula is worked out in 50 digits."""
    import mpmath as mp

    theta, dim = mp.mpf(copula.theta), copula.dim
    diagonal = {
        ts.Clayton: lambda u: (dim * u**-theta - dim + 1) ** (-1 / theta),
        ts.Gumbel: lambda u: u ** (dim ** (1 / theta)),
        ts.Frank: lambda u: (
            -mp.log1p(mp.expm1(-theta * u) ** dim / mp.expm1(-theta) ** (dim - 1)) / theta
        ),
        ts.Joe: lambda u: 1 - (1 - (1 - (1 - u) ** theta) ** dim) ** (1 / theta),
        ts.AMH: lambda u: (1 - theta) / (((1 - theta) / u + theta) ** dim - theta),
    }[type(copula)]

    def survival(x):
        with mp.workdps(50):
            return float(1 - diagonal(-mp.expm1(-mp.mpf(x))))

    return ts.LossFunction(lambda x: x.max(axis=1), [stats.expon()] * dim, copula), survival


T_CORRELATION = np.array(
    [[1, 0.5, 0.2, -0.3], [0.5, 1, 0.4, 0], [0.2, 0.4, 1, 0.1], [-0.3, 0, 0.1, 1]]
)
T_WEIGHTS = np.array([1.0, 2.0, 0.5, -1.0])


def t_portfolio(df=4):
    model = ts.Aggregate([stats.t(df)] * 4, ts.TCopula(df, T_CORRELATION), weights=T_WEIGHTS)
    return model, stats.t(df, scale=np.sqrt(T_WEIGHTS @ T_CORRELATION @ T_WEIGHTS)).sf


def levy_sum(count=20):
    return ts.Aggregate([stats.levy()] * count), lambda x: special.erf(count / np.sqrt(2 * x))


def of_normals(function, dim):
    return ts.LossFunction(function, [stats.norm()] * dim)


def two_regions(steep=False):
    """In 50 dimensions. If `steep`, the second region does not show at moderate losses."""

    def loss(z):
        one, other = z[:, :25].sum(axis=1) / 5, -z[:, 25:].sum(axis=1) / 5
        return np.maximum(one, 5.3 + 8 * (other - 5.3) if steep else other)

    def survival(x):
        one, other = stats.norm.sf([x, 5.3 + (x - 5.3) / 8 if steep else x])
        return one + other - one * other

    return of_normals(loss, 50), survival


def curved_region(bend, dim=50, bent=1):
    def loss(z):
        return z[:, bent:].sum(axis=1) / np.sqrt(dim - bent) + bend * (z[:, :bent] ** 2).sum(axis=1)

    def survival(x):
        def density(r):
            return stats.chi.pdf(r, bent) * stats.norm.sf(x - bend * r * r)

        return integrate.quad(density, 0, 14, epsabs=0, points=range(1, 14), limit=200)[0]

    return of_normals(loss, dim), survival


def threshold_of(survival, probability):
    def gap(log_x):
        return np.log(max(survival(np.exp(log_x)), 1e-300) / probability)

    high = 1.0
    while gap(high) > 0:
        high += 1
    return float(np.exp(optimize.brentq(gap, -5, high, xtol=1e-13)))
