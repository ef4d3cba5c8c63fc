"""Credit books made from formulas, and their known tail probabilities."""

import numpy as np

from tailsweep.estimators.laws.copulas import Clayton
from tailsweep.estimators.models import CreditBook, CreditRiskPlus, MigrationBook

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

CLAYTON = CreditBook(np.ones(1000), 0.0103623, copula=Clayton(5.5))
CLAYTON_KNOWN = 1e-5, {55: 4.985314e-2, 119: 9.606396e-3, 146: 4.950105e-3, 500: 2.209993e-7}

TEN_NAMES = zip(
    [1, 2, 3, 5, 8, 13, 21, 34, 55, 89],
    [0.05, 0.02, 0.01, 0.03, 0.005, 0.01, 0.002, 0.004, 0.001, 0.002],
    strict=True,
)
# Books on which one direction, or one twist, would be confidently wrong, as `oracle` takes them.
AWKWARD = {
    "two unrelated sectors": ([[(200, 1, 0.01, 0.6)], [(150, 2, 0.004, 0.55)]], np.inf),
    "huge names": ([[(500, 1, 0.01, 0.4), (1, 300, 1e-3, 0.4), (1, 500, 1e-4, 0.3)]], np.inf),
    "a huge, safe name": ([[(500, 1, 0.01, 0.2), (1, 3000, 1e-7, 0.1)]], np.inf),
    "both signs": ([[(200, 1, 0.01, 0.6), (100, 2, 0.01, -0.7)]], np.inf),
    "weak loadings": ([[(500, 1, 0.01, 0.15), (100, 3, 0.02, 0.2)]], np.inf),
    "no loadings": ([[(300, 1, 0.01, 0), (100, 3, 0.02, 0)]], np.inf),
    "loadings near 1": (
        [[(200, 1, 0.01, 0.995), (50, 3, 1e-5, 0.99), (20, 7, 1e-9, 0.995)]],
        np.inf,
    ),
    "two sectors with loadings near 1": ([[(100, 1, 0.01, 0.98)], [(60, 2, 1e-3, 0.999)]], np.inf),
    "three unrelated sectors": (
        [[(50, 1, 0.01, 0.7)], [(50, 1, 0.012, 0.7)], [(25, 2, 0.008, 0.75)]],
        np.inf,
    ),
    "ten names": ([[(1, exposure, pd, 0.5) for exposure, pd in TEN_NAMES]], np.inf),
    "t, weak loadings": ([[(250, 1, 0.01, 0.25)]], 8),
    "t, two sectors": ([[(100, 1, 0.01, 0.6)], [(100, 1, 0.01, 0.6)]], 5),
}


def bank_book(seed, borrowers=4000, huge=5, between=None, lgd_k=4.0, **options):
    """In the shape of a bank's: 2.5 loans to a borrower, seven ratings, and six industries in each
    of three countries. `between` is the correlation of any two sectors."""
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(14, 1.4, borrowers)
    sizes[:huge] = sizes.sum() * rng.uniform(0.012, 0.03, huge)
    grades = rng.choice(7, borrowers, p=[0.01, 0.04, 0.13, 0.31, 0.33, 0.15, 0.03])
    grades[:huge] = rng.integers(1, 5, huge)
    pd = np.array([1e-4, 3e-4, 7e-4, 2.2e-3, 9e-3, 0.035, 0.16])[grades]
    shares = np.clip(0.17 + 0.045 * np.log(sizes / 1e6) + rng.normal(0, 0.02, borrowers), 0.08, 0.5)
    country, industry = np.divmod(np.arange(18), 6)
    alike = (country[:, None] == country).astype(int) + (industry[:, None] == industry)
    values, vectors = np.linalg.eigh(np.choose(alike, [between or 0.35, between or 0.6, 1]))
    root = vectors * np.sqrt(values) @ vectors.T
    loadings = np.sqrt(shares)[:, None] * root[rng.integers(18, size=borrowers)]
    owner = np.repeat(np.arange(borrowers), 1 + rng.poisson(1.5, borrowers))
    parts, lgd = rng.exponential(size=len(owner)), rng.choice([0.25, 0.45, 0.7], len(owner))
    exposure = (sizes[owner] * parts / np.bincount(owner, parts)[owner]).round(2)
    options |= {"lgd": lgd, "lgd_sd": np.sqrt(lgd * (1 - lgd) / lgd_k), "obligor": owner}
    return CreditBook(exposure, pd[owner], loadings[owner], **options)


# Made up, in percent, with the pds of `bank_book` in the last column.
TRANSITIONS = (
    np.array(
        [
            [90.5, 8.4, 0.8, 0.15, 0.09, 0.03, 0.02, 0.01],
            [0.7, 90.3, 8.1, 0.65, 0.1, 0.09, 0.03, 0.03],
            [0.08, 2.1, 91.2, 5.7, 0.6, 0.2, 0.05, 0.07],
            [0.02, 0.26, 4.9, 88.6, 4.8, 1.0, 0.2, 0.22],
            [0.02, 0.08, 0.5, 6.6, 82.7, 8.2, 1.0, 0.9],
            [0.0, 0.06, 0.2, 0.44, 6.0, 85.0, 4.8, 3.5],
            [0.0, 0.0, 0.3, 0.7, 2.0, 12.0, 69.0, 16.0],
            [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 100.0],
        ]
    )
    / 100
)
SPREADS = np.array([0.003, 0.004, 0.007, 0.013, 0.028, 0.045, 0.11])


def rated_bank_book(seed, horizon=1, borrowers=4000, lgd_k=4.0, **options):
    """The same loans as bonds at par, with one to seven years left after the horizon."""
    book = bank_book(seed, borrowers, lgd_k=lgd_k)
    rating = np.abs(book.pd[:, None] - TRANSITIONS[:-1, -1]).argmin(axis=1)
    years = (
        np.random.default_rng(seed).integers(1, 8, len(rating))[:, None] + np.arange(horizon)[::-1]
    )
    widening = (SPREADS - SPREADS[rating, None])[:, None]
    values = (book.exposure[:, None, None] * np.exp(-widening * years[..., None])).round(2)
    options |= {"lgd": book.lgd, "lgd_sd": book.lgd_sd, "obligor": book.obligor, "values": values}
    given = {"transitions": TRANSITIONS, "rating": rating, "horizon": horizon}
    return MigrationBook(book.exposure, book.loadings, **given, **options)


def gamma_bank_book(seed, variance=1.0, borrowers=4000, lgd_k=4.0, **options):
    """And under CreditRisk+, each wholly in its sector."""
    book = bank_book(seed, borrowers, lgd_k=lgd_k)
    weights = np.eye(18)[book.loadings.argmax(axis=1)]
    options |= {"lgd": book.lgd, "lgd_sd": book.lgd_sd, "obligor": book.obligor}
    return CreditRiskPlus(book.exposure, book.pd, weights, variance, **options)
