"""Credit books made from formulas, and their known tail probabilities."""

import numpy as np

from tailsweep.estimators.models import CreditBook

K = np.arange(1, 1001)
EXPOSURE = np.ceil(5 * K / 1000) ** 2
PD = 0.01 * (1 + np.sin(16 * np.pi * K / 1000))


def reference_loadings(factors):
    if factors == 1:
        return np.full((1000, 1), 0.5)
    if factors == 10:
        return np.random.default_rng(2005).uniform(0, 10**-0.5, (1000, 10)).round(4)
    loadings = np.zeros((1000, 21))
    loadings[:, 0] = 0.8
    loadings[K - 1, 1 + (K - 1) // 100] = 0.4
    loadings[K - 1, 11 + (K - 1) % 100 // 10] = 0.4
    return loadings


def reference_book(factors, df=np.inf):
    """Glasserman and Li's (2005) books of 1,000 obligors."""
    return CreditBook(EXPOSURE, PD, reference_loadings(factors), df=df)


# (factors, df): the relative standard error of the known values, and P(L > x) by x. Computed
# independently: one factor by recursion and quadrature, the others by long simulations.
KNOWN = {
    (1, np.inf): (
        1e-7,
        {500: 3.735552e-2, 2000: 5.767685e-4, 5000: 8.445968e-7, 9000: 2.913742e-12},
    ),
    (10, np.inf): (
        1.5e-3,
        {
            100: 0.28092,
            1000: 8.1241e-3,
            2000: 7.7832e-4,
            3000: 9.6057e-5,
            4000: 1.1683e-5,
            6000: 9.1922e-8,
        },
    ),
    (21, np.inf): (
        5e-4,
        {548: 4.9127e-2, 2361: 9.8123e-3, 3039: 6.2530e-3, 6000: 9.2258e-4, 9000: 5.1494e-5},
    ),
    (21, 3): (6e-4, {352: 4.9374e-2, 3072: 9.9971e-3, 4684: 5.0532e-3, 9000: 3.6616e-4}),
}
