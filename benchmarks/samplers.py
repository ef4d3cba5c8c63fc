"""Inputs without a quantile function: Hintz's (2022) tables 4.1 and 4.2, and coverage.

The thesis does not give the basket's strike, prices or correlation. Here they are 100, 100 and 0.5.
"""

import time

import common  # noqa: F401
import numpy as np
from blackbox import inverse_gamma, shortfall_example
from scipy import special

from tailsweep.estimators.laws.mixtures import mixing_of
from tailsweep.estimators.laws.samplers import Density, Rejection, Sampler, expectation

COPIES = 15
METHODS = {
    "inversion": {"method": "inversion"},
    "eqf-gpd": {"method": "pareto-tail"},
    "1:B-rk": {"method": "rank", "pooled": True},
    "b-rk": {"method": "rank"},
    "AR-n": {"method": "ar-n"},
    "AR-d": {"method": "ar-d"},
    "AR-d, b-rk": {"method": "ar-d-rank"},
    "AR-d, 1:B-rk": {"method": "ar-d-rank", "pooled": True},
    "MC-RQMC": {"method": "padding"},
    "MC": {"method": "padding", "points": "random"},
}
TABLE_4_1 = dict(zip(METHODS, [7.32, 0.63, 4.6, 4.62, 2.7, 2.54, 4.72, 4.52, 1.61, 1], strict=True))
TABLE_4_2 = {"inversion": 0.06, "eqf-gpd": 0.33, "1:B-rk": 3.64, "b-rk": 3.59, "MC-RQMC": 1.26}


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def header(title, *cells):
    print(f"\n{title}\n")
    row(*cells)
    row(*["---"] * len(cells))


def basket(dim, n):
    """As in the thesis, the copula's samples are ranks within a replication."""
    root = np.linalg.cholesky(0.5 + 0.5 * np.eye(dim))
    ordered = 100 * np.exp(0.01 - 0.02 + 0.2 * special.ndtri(np.arange(1, n + 1) / (n + 1)))

    def payoff(u, w):
        x, prices = np.sqrt(w) * (root @ special.ndtri(u).T), np.empty((dim, n))
        np.put_along_axis(prices, x.argsort(axis=1), ordered, axis=1)
        return np.exp(-0.01) * np.maximum(prices.mean(axis=0) - 100, 0)

    return payoff


def gig(lam=0.5, beta=0.3):
    """By a logistic proposal for log W, and as a density."""

    def log_ratio(y):
        return lam * y - beta * np.cosh(y) + 2 * np.log(np.cosh((y - 0.8) / 1.7))

    bound = log_ratio(np.linspace(-9, 9, 10001)).max() + 1e-5
    rejection = Rejection(
        lambda u: np.exp(0.8) * (u / (1 - u)) ** 0.85,
        lambda w: np.exp(log_ratio(np.log(w)) - bound),
    )
    return rejection, lambda: Density(
        lambda w: (lam - 1) * np.log(w) - beta / 2 * (w + 1 / w), (0, np.inf), log=True
    )


def stable(n, rng, alpha=0.9):
    """Kanter (1975)."""
    u, beta = np.pi * rng.random(n), 1 - alpha
    power = (np.sin(beta * u) / rng.exponential(size=n)) ** (beta / alpha)
    return np.sin(alpha * u) / np.sin(u) ** (1 / alpha) * power


def efficiencies(title, thesis, dim, n, sampler, inverted):
    header(title, "method", "ms", "variance reduction", "efficiency", "thesis")
    payoff, base = basket(dim, n), None
    for name in ["MC", *(name for name in thesis if name != "MC")]:
        variances, seconds = [], []
        for seed in range(COPIES):
            began = time.process_time()
            law = inverted() if name == "inversion" else sampler
            found = expectation(payoff, dim, law, n=n, replications=20, rng=seed, **METHODS[name])
            seconds.append(time.process_time() - began)
            variances.append(found.stderr**2)
        variance, cost = np.mean(variances), np.median(seconds)
        base = base or (variance, cost)
        gains = base[0] / variance, base[0] * base[1] / (variance * cost)
        row(name, f"{1e3 * cost:.0f}", *(f"{g:.2f}" for g in gains), f"{thesis.get(name, 1):.2f}")


def coverage(runs=400):
    header(
        f"Coverage of the 95 % interval in {runs} runs of 20 x 256",
        *("method", "example 4.1.5", "E log W", "E log W, by the replications' spread"),
    )
    _, rejection, density = inverse_gamma(6)
    problems = shortfall_example(6, 5), (lambda u, w: np.log(w), np.log(3) - special.digamma(3))
    for name, settings in METHODS.items():
        law, shares = density if name == "inversion" else rejection, []
        for function, exact in problems:
            found = [
                expectation(function, 5, law, n=256, replications=20, rng=seed, **settings)
                for seed in range(runs)
            ]
            shares.append(np.mean([each.low < exact < each.high for each in found]))
        naive = [abs(f.value - exact) < 2.093 * f.replications.std(ddof=1) / 20**0.5 for f in found]
        row(name, *(f"{100 * share:.0f} %" for share in (*shares, np.mean(naive))))


if __name__ == "__main__":
    efficiencies("Table 4.1: GIG mixture, 9 assets, 20 x 4096", TABLE_4_1, 9, 4096, *gig())
    laws = Sampler(stable), lambda: mixing_of("stable", alpha=0.9)
    efficiencies("Table 4.2: stable mixture, 7 assets, 20 x 1024", TABLE_4_2, 7, 1024, *laws)
    coverage()
