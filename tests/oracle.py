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
    assert abs(estimate.value - exact) <= 4 * np.hypot(estimate.stderr, known_to * exact), exact
    assert estimate.stderr <= relative_error * abs(exact), estimate
    assert not estimate.flags, estimate


class Exact:
    """With `clayton`, that copula's frailty takes the place of the one sector's factor."""

    def __init__(self, sectors, df=np.inf, nodes=1201, clayton=None):
        self._book = sectors, df, nodes, clayton
        self.pmf = self.weighted_pmf()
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

    def shortfall_contribution(self, level):
        """Of each group, in the order of the book."""
        var, parts = self.value_at_risk(level), []
        share = (1 - level - self.tail_probability(var)) / self.pmf[var]
        for sector, groups in enumerate(self._book[0]):
            for group in range(len(groups)):
                moments = self.weighted_pmf(sector, group)
                parts.append((moments[var + 1 :].sum() + share * moments[var]) / (1 - level))
        return np.array(parts)

    def weighted_pmf(self, sector=None, group=None):
        """P(L = l), or E(X; L = l) for the loss X of a group."""
        (sectors, df, nodes, clayton), total = self._book, 0
        for shock, weight in zip(*_shock_rule(df), strict=True):
            pmf = np.ones(1)
            for index, groups in enumerate(sectors):
                if clayton:
                    given = _given_frailty(groups, clayton, nodes)
                else:
                    given = _given_factor(groups, df, shock, nodes)
                pmf = np.convolve(pmf, _mixed(groups, *given, group if index == sector else None))
            total = total + weight * pmf
        return total


def _shock_rule(df):
    if np.isinf(df):
        return [1.0], [1.0]
    logs, spacing = np.linspace(-36 / df - 1, 1 + 3 / df, 161, retstep=True)
    shocks = np.exp(logs)
    return shocks, spacing * shocks * stats.chi.pdf(shocks, df, scale=df**-0.5)


def _given_factor(groups, df, shock, nodes):
    """The weights of the nodes, and for each group the log-chances of default and of survival."""
    z, spacing = np.linspace(-10, 10, nodes, retstep=True)
    chances = []
    for _, _, pd, loading in groups:
        barrier = stats.norm.isf(pd) if np.isinf(df) else stats.t.isf(pd, df)
        margin = (loading * z[:, None] - barrier * shock) / np.sqrt(1 - loading**2)
        chances.append((special.log_ndtr(margin), special.log_ndtr(-margin)))
    return spacing * stats.norm.pdf(z), chances


def _given_frailty(groups, theta, nodes):
    logs, spacing = np.linspace(-36 * theta, 5, nodes, retstep=True)
    hazards = [np.exp(logs)[:, None] * ((1 - pd) ** -theta - 1) for _, _, pd, _ in groups]
    chances = [(np.log(-np.expm1(-hazard)), -hazard) for hazard in hazards]
    return spacing * stats.loggamma.pdf(logs, 1 / theta), chances


def _mixed(groups, weights, chances, marked):
    nodes = len(weights)
    pmf = np.ones((nodes, 1))
    for group, (count, exposure, _, _) in enumerate(groups):
        k, (log_default, log_survive) = np.arange(count + 1), chances[group]
        logs = k * log_default + (count - k) * log_survive
        binomial = np.exp(logs + np.log(special.binom(count, k)))
        if group == marked:
            binomial *= k * exposure
        wider = np.zeros((nodes, pmf.shape[1] + count * exposure))
        if pmf.shape[1] == 1:
            wider[:, ::exposure] = binomial
        else:
            for defaults in k:
                start = defaults * exposure
                wider[:, start : start + pmf.shape[1]] += pmf * binomial[:, [defaults]]
        pmf = wider
    return weights @ pmf
