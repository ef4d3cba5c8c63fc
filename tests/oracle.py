"""Exact loss distributions of credit books with whole-number losses, found without simulation.

A book is a list of sectors, each driven by a factor of its own. A sector is a list of groups
(count, exposure, pd, loading). Given the factors and the shock, a group's defaults are binomial.
"""

import numpy as np
from scipy import special, stats

from tailsweep.estimators.models import CreditBook


def book_of(sectors, df=np.inf, **options):
    rows = [
        (exposure, pd, *(loading * np.eye(len(sectors))[index]))
        for index, groups in enumerate(sectors)
        for count, exposure, pd, loading in groups
        for _ in range(count)
    ]
    table = np.array(rows)
    return CreditBook(table[:, 0], table[:, 1], table[:, 2:], df=df, **options)


def assert_close(estimate, exact, relative_error, known_to=0.0):
    assert abs(estimate.value - exact) <= 4 * np.hypot(estimate.stderr, known_to * exact)
    assert estimate.stderr <= relative_error * abs(exact)
    assert not estimate.flags


class Exact:
    def __init__(self, sectors, df=np.inf, nodes=1201):
        self.pmf = 0
        for shock, weight in zip(*_shock_rule(df), strict=True):
            pmf = np.ones(1)
            for groups in sectors:
                pmf = np.convolve(pmf, _sector_pmf(groups, df, shock, nodes))
            self.pmf = self.pmf + weight * pmf
        self.losses = np.arange(len(self.pmf))

    def tail_probability(self, x):
        return self.pmf[self.losses > x].sum()

    def stop_loss(self, x):
        return self.pmf @ np.maximum(self.losses - x, 0)

    def value_at_risk(self, level):
        return int(np.argmax(np.append(np.cumsum(self.pmf[::-1])[-2::-1], 0) <= 1 - level))

    def expected_shortfall(self, level):
        var = self.value_at_risk(level)
        return var + self.stop_loss(var) / (1 - level)


def _shock_rule(df):
    if np.isinf(df):
        return [1.0], [1.0]
    logs, spacing = np.linspace(-36 / df - 1, 1 + 3 / df, 161, retstep=True)
    shocks = np.exp(logs)
    return shocks, spacing * shocks * stats.chi.pdf(shocks, df, scale=df**-0.5)


def _sector_pmf(groups, df, shock, nodes):
    z, spacing = np.linspace(-10, 10, nodes, retstep=True)
    pmf = np.ones((nodes, 1))
    for count, exposure, pd, loading in groups:
        barrier = stats.norm.isf(pd) if np.isinf(df) else stats.t.isf(pd, df)
        margin = (loading * z[:, None] - barrier * shock) / np.sqrt(1 - loading**2)
        k = np.arange(count + 1)
        logs = k * special.log_ndtr(margin) + (count - k) * special.log_ndtr(-margin)
        binomial = np.exp(logs + np.log(special.binom(count, k)))
        wider = np.zeros((nodes, pmf.shape[1] + count * exposure))
        if pmf.shape[1] == 1:
            wider[:, ::exposure] = binomial
        else:
            for defaults in k:
                start = defaults * exposure
                wider[:, start : start + pmf.shape[1]] += pmf * binomial[:, [defaults]]
        pmf = wider
    return spacing * stats.norm.pdf(z) @ pmf
