"""How long fits take, and how well ECME from a bare quantile function agrees with closed forms.

The mixtures are those of Hintz (2022), section 3.6.4, where 750 x 15 data take 13 to 30 s.
"""

import time
from collections.abc import Callable
from typing import Any

import common
import numpy as np
from scipy import special

import tailsweep as ts
from tailsweep.estimators.fitting import Fit
from tailsweep.estimators.laws.copulas import GroupedTCopula, SkewTCopula

MIXTURES = {
    "inverse-gamma": (lambda u, df: df / 2 / special.gammainccinv(df / 2, u), "df", 2.5),
    "pareto": (lambda u, alpha: (1 - u) ** (-1 / alpha), "alpha", 1.5),
}


def correlation(dim: int) -> np.ndarray:
    return np.corrcoef(
        np.random.default_rng(1).normal(size=(dim, 2 * dim)) + np.arange(2 * dim) % 2
    )


def timed(fitter: Callable[..., Fit], *arguments: Any, **options: Any) -> tuple[Fit, str]:
    start = time.process_time()
    fit = fitter(*arguments, **options)
    assert fit.converged, fit.failures
    return fit, f"{time.process_time() - start:.2f}"


def mixture_row(name: str, rows: int, dim: int) -> list[str]:
    quantile, key, true = MIXTURES[name]
    law = ts.NormalMixture(mixing=name, scale=correlation(dim), **{key: true})
    x = law.sample(rows, rng=1, points=ts.PseudoRandom)
    closed, closed_time = timed(ts.fit_mixture, x, name)
    boxed, boxed_time = timed(ts.fit_mixture, x, quantile, **{key: (0.5, 50)})
    gap = max(
        np.abs(boxed.parameters[part] - value).max() / np.abs(value).max()
        for part, value in closed.parameters.items()
    )
    found = f"{key} {boxed.parameters[key]:.3f}"
    return [name, f"{rows} x {dim}", found, closed_time, boxed_time, f"{gap:.0e}"]


def copula_rows() -> list[list[str]]:
    matrix, dfs = correlation(10), np.repeat([3.0, 8.0], 5)
    cases = [
        *(("t", ts.TCopula(4, matrix), {"method": m}) for m in ("tau", "em", "likelihood")),
        ("grouped-t", GroupedTCopula(dfs, matrix), {"groups": dfs}),
        ("skew-t", SkewTCopula(6, matrix, np.linspace(-0.3, 0.6, 10)), {}),
        ("gumbel", ts.Gumbel(1.6, 10), {}),
    ]
    rows = []
    for family, law, options in cases:
        u = law.sample(1500, rng=1, points=ts.PseudoRandom)
        fit, seconds = timed(ts.fit_copula, u, family, **options)
        rows.append([family, fit.method, str(fit.n_parameters), seconds])
    return rows


if __name__ == "__main__":
    mixture_row("inverse-gamma", 200, 2)  # loads the modules and kernels
    common.print_table(
        ["mixing", "data", "fitted", "closed form, s", "black box, s", "largest relative gap"],
        [mixture_row(name, *size) for name in MIXTURES for size in ((750, 15), (5000, 50))],
    )
    print()
    common.print_table(["copula, 1500 x 10", "method", "parameters", "s"], copula_rows())
