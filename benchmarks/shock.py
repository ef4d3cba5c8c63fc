"""Under a t copula, is it better to integrate out the index or the common shock?

Both are written here in plain NumPy, on equal terms: Sobol' points for the inputs that remain, a
proposal for the other of the two that is tuned by search, one ordering of critical values per
sample, and no twist of the noise. Integrating the shock out is Chan and Kroese's (2010) method.
"""

import common
import numpy as np
from scipy import special, stats

import tailsweep as ts
from books import EXPOSURE, PD, reference_loadings

AT_RISK = PD > 1e-9
AMOUNTS, N = EXPOSURE[AT_RISK], 4096


def passing(critical: np.ndarray, x: float) -> np.ndarray:
    """The critical value at which the loss passes x, taking obligors from the lowest up."""
    order = critical.argsort(axis=1)
    last = (AMOUNTS[order].cumsum(axis=1) <= x).sum(axis=1)
    return critical[np.arange(N), order[np.arange(N), last]]


def replication(factors: int, df: float, x: float, which: str, tuning: float, seed: int) -> float:
    loadings, thresholds = reference_loadings(factors)[AT_RISK], stats.t.isf(PD[AT_RISK], df)
    direction = AMOUNTS @ loadings / np.linalg.norm(AMOUNTS @ loadings)
    frame = np.linalg.qr(direction[:, None], mode="complete").Q[:, :0:-1]
    u = ts.Sobol(factors, seed).points(N)
    noise = np.random.default_rng(seed).standard_normal((N, len(AMOUNTS)))
    rest = special.ndtri(u[:, 1:]) @ (loadings @ frame).T
    rest += np.sqrt(1 - (loadings**2).sum(axis=1)) * noise
    if which == "index":
        shock = tuning * np.sqrt(stats.chi2.ppf(u[:, 0], df) / df)
        weight = tuning**df * np.exp(df * shock**2 * (tuning**-2 - 1) / 2)
        critical = (np.outer(shock, thresholds) - rest) / (loadings @ direction)
        return float(np.mean(weight * special.ndtr(-passing(critical, x))))
    index = tuning + special.ndtri(u[:, 0])
    weight = np.exp(tuning**2 / 2 - tuning * index)
    shock = -passing(-(rest + np.outer(index, loadings @ direction)) / thresholds, x)
    return float(np.mean(weight * stats.chi2.cdf(df * np.maximum(shock, 0) ** 2, df)))


def reduction(*case, seeds: range) -> float:
    values = np.array([replication(*case, seed) for seed in seeds])
    return values.mean() * (1 - values.mean()) / (N * values.var(ddof=1))


if __name__ == "__main__":
    tunings, rows = {"index": (0.2, 0.3, 0.45, 0.65), "shock": (1, 1.5, 2, 2.5)}, []
    for case in [(21, 3, 4684), (21, 12, 6000), (10, 4, 2000)]:
        rows.append(["{} factors, {} df, x = {}".format(*case)])
        for which, choices in tunings.items():
            best = max(choices, key=lambda c: reduction(*case, which, c, seeds=range(16)))
            rows[-1].append(f"{reduction(*case, which, best, seeds=range(100, 228)):.1e}")
    common.print_table(["book", "variance reduction, index", "shock"], rows)
