"""Exact laws of books with migration or gamma sectors and whole-number losses.

Each gives the least loss and a table: the probabilities of the losses from there up, and then for
each group E(its loss; L = l). They use nothing of tailsweep, and only sums of positive terms.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

import tailsweep as ts


@dataclass
class Rated:
    """Groups (count, rating, loading, costs) on one factor. The costs go by new rating, with
    default last, and are 0 for the group's own."""

    matrix: np.ndarray
    groups: list
    horizon: int = 1
    persistence: float = 0.0
    df: float = np.inf
    fixed: float | None = None

    def book(self, **options):
        counts, ratings, loadings, costs = (np.array(x) for x in zip(*self.groups, strict=True))
        members = np.repeat(np.arange(len(counts)), counts)
        return ts.MigrationBook(
            200.0 + 0 * members,
            loadings[members],
            transitions=self.matrix,
            rating=ratings[members],
            values=(100.0 - costs[:, :-1] + costs[:, -1:])[members],
            lgd=0.5,
            horizon=self.horizon,
            factor_persistence=self.persistence,
            df=self.df,
            fixed_factors=[] if self.fixed is None else [(0, self.fixed)],
            **{"groups": members} | options,
        )

    def table(self, periods=None, by_cause=False):
        """Up to the end of some periods. `by_cause` has the losses from default as its one part."""
        weights, chances = self.outcomes(periods or self.horizon)
        tables = [
            _power(own, np.array(costs), count, by_cause)
            for own, (count, _, _, costs) in zip(chances, self.groups, strict=True)
        ]
        low = sum(count * min(costs) for count, _, _, costs in self.groups)
        rows = [[pmf for pmf, _ in tables]]
        rows += [
            [own[k == marked] for k, own in enumerate(tables)] for marked in range(len(tables))
        ]
        table = np.array([_mixed_sum(weights, each) for each in rows])
        return low, np.array([table[0], table[1:].sum(axis=0)]) if by_cause else table

    def outcomes(self, periods):
        """The weights of the factor's paths, and by group and path each final rating's chance."""
        sharpness = sum(n * a * a / (1 - a * a) for n, _, a, _ in self.groups)
        z = np.arange(-7, 9.5, (0.8 if periods == 1 else 1.1) / np.sqrt(1 + sharpness))
        normal, shocks = (z, stats.norm.pdf(z) * (z[1] - z[0])), _shock_rule(self.df)
        weights, factor = np.ones(1), np.zeros(1)
        states = [np.eye(len(self.matrix))[[rating]] for _, rating, _, _ in self.groups]
        worse = np.cumsum(self.matrix[:, :0:-1], axis=1)[:, ::-1].clip(0, 1)
        cuts = np.where(worse > 0, stats.t.isf(worse, self.df), np.inf)
        for t in range(periods):
            memory, (news, masses) = self.persistence * (t > 0), normal
            if abs(memory) == 1 or (t == 0 and self.fixed is not None):
                news, masses = np.array([-(self.fixed or 0.0)]), np.ones(1)
            joint = weights[:, None, None] * masses[:, None] * shocks[1]
            old, new, shock = np.nonzero(joint > 1e-22)
            weights = joint[old, new, shock]
            factor = memory * factor[old] + np.sqrt(1 - memory**2) * news[new]
            for k, (_, _, a, _) in enumerate(self.groups):
                scores = a * factor[:, None, None] - cuts * shocks[0][shock, None, None]
                beyond = special.ndtr(scores / np.sqrt(1 - a * a))
                step = -np.diff(beyond, axis=2, prepend=1.0, append=0.0)
                states[k] = np.einsum("nr,nrs->ns", states[k][old], step.clip(0))
        return weights, states


@dataclass
class Sectors:
    """Groups (count, amount, pd, weights) under gamma sectors."""

    variance: list
    groups: list

    def book(self, **options):
        counts, amounts, pds, weights = (np.array(x) for x in zip(*self.groups, strict=True))
        given = {"count": counts, "groups": np.arange(len(counts))} | options
        return ts.CreditRiskPlus(amounts, pds, weights, self.variance, **given)

    def written_out(self, **options):
        """With a row for each obligor, in place of pools."""
        counts, *columns = zip(*self.groups, strict=True)
        members = np.repeat(np.arange(len(counts)), counts)
        arrays = (np.array(column)[members] for column in columns)
        return ts.CreditRiskPlus(*arrays, self.variance, groups=members, **options)

    def table(self, top):
        """By Panjer's recursion for each sector, up to a loss of `top`.

        A default of a group is one more claim, and raises its sector's shape by 1.
        """
        counts, amounts, pds, weights = (np.array(x) for x in zip(*self.groups, strict=True))
        rates = (counts * pds)[:, None] * np.column_stack([1 - weights.sum(axis=1), weights])
        variances = [0.0, *self.variance]
        laws = [
            [_panjer(amounts, own.clip(0), v, raised, top) for raised in (0, 1)]
            for own, v in zip(rates.T, variances, strict=True)
        ]
        biased = []
        for marked in range(len(laws)):  # the first has no shape, and so gives the law itself
            pmf = np.ones(1)
            for j, law in enumerate(laws):
                pmf = np.convolve(pmf, law[j == marked])[: top + 1]
            biased.append(pmf)
        parts = (
            c * np.append(np.zeros(c), own @ biased)[: top + 1]
            for c, own in zip(amounts, rates, strict=True)
        )
        return 0, np.array([biased[0], *parts])

    def table_given(self, weights, levels, top, bernoulli=False):
        """From a quadrature over the sectors' variables, for any joint law of them."""
        tables = []
        for count, amount, pd, own in self.groups:
            k, rates = np.arange(top // amount + 1), pd * (1 - sum(own) + levels @ own)[:, None]
            law = (
                stats.binom(count, rates.clip(0, 1)) if bernoulli else stats.poisson(count * rates)
            )
            pmf = np.zeros((len(weights), top + 1))
            pmf[:, ::amount] = law.pmf(k)
            tables.append((pmf, pmf * np.arange(top + 1)))
        rows = (
            [own[k == marked] for k, own in enumerate(tables)] for marked in range(-1, len(tables))
        )
        return 0, np.array([_mixed_sum(weights, each)[: top + 1] for each in rows])


class Tabled:
    """The measures of such a law."""

    def __init__(self, low, table):
        self.pmf, self.parts, self.losses = table[0], table[1:], low + np.arange(table.shape[1])
        self.mean = self.pmf @ self.losses

    def tail_probability(self, x):
        return self.pmf[self.losses > x].sum()

    def quantile(self, chance):
        return float(
            self.losses[np.argmax(np.append(np.cumsum(self.pmf[::-1])[-2::-1], 0) <= chance)]
        )

    def expected_shortfall(self, level):
        var = self.quantile(1 - level)
        return var + self.pmf @ np.maximum(self.losses - var, 0) / (1 - level)

    def shortfall_contribution(self, level):
        var = self.quantile(1 - level)
        share = (1 - level - self.tail_probability(var)) / self.pmf[self.losses == var]
        return self.parts @ ((self.losses > var) + share * (self.losses == var)) / (1 - level)


def _shock_rule(df):
    if np.isinf(df):
        return np.ones(1), np.ones(1)
    logs, spacing = np.linspace(-32 / df - 1, 0.6 + 3 / df, 121, retstep=True)
    return np.exp(logs), spacing * np.exp(logs) * stats.chi.pdf(np.exp(logs), df, scale=df**-0.5)


def _power(chances, costs, count, by_cause):
    """By path, the law of a group's loss above its least, and E(part; loss)."""
    places, pmf = costs - costs.min(), np.ones((len(chances), 1))

    def with_one_more(pmf, masses):
        wider = np.zeros((len(pmf), pmf.shape[1] + places.max()))
        for place, mass in zip(places, masses.T, strict=True):
            wider[:, place : place + pmf.shape[1]] += pmf * mass[:, None]
        return wider

    for _ in range(count - 1):
        pmf = with_one_more(pmf, chances)
    counted = costs * (np.arange(len(costs)) == len(costs) - 1 if by_cause else 1)
    return with_one_more(pmf, chances), with_one_more(pmf, count * chances * counted)


def _mixed_sum(weights, laws):
    """Of losses that are independent given the node."""
    *firsts, last = [np.ones((len(weights), 1)), *sorted(laws, key=lambda law: law.shape[1])]
    total = firsts[0]
    for law in firsts[1:]:
        wider = np.zeros((len(weights), total.shape[1] + law.shape[1] - 1))
        for k in np.flatnonzero(total.any(axis=0)):
            wider[:, k : k + law.shape[1]] += total[:, [k]] * law
        total = wider
    joint = (total.T * weights) @ last
    return np.bincount(np.add.outer(*map(np.arange, joint.shape)).ravel(), joint.ravel())


def _panjer(amounts, rates, variance, raised, top):
    """A compound negative binomial law with the shape 1 / variance + `raised`, or a Poisson one."""
    claims, total = np.bincount(amounts, rates), rates.sum()
    sizes, pmf = np.flatnonzero(claims), np.zeros(top + 1)
    a, first = variance / (1 + variance * total), (1 + raised * variance) / (1 + variance * total)
    pmf[0] = (1 + variance * total) ** -(1 / variance + raised) if variance else np.exp(-total)
    for n in range(1, top + 1):
        own = sizes[sizes <= n]
        pmf[n] = ((a + (first - a) * own / n) * claims[own]) @ pmf[n - own]
    return pmf


def gamma_levels(variance, scores):
    """The variables with these normal scores."""
    lower, upper = special.ndtr(scores), special.ndtr(-scores)
    law = stats.gamma(1 / np.asarray(variance), scale=variance)
    return np.where(scores < 0, law.ppf(lower), law.isf(upper))


def normal_grid(dimension, step):
    """Weights and nodes of the trapezoidal rule for independent normals."""
    nodes = np.array(list(itertools.product(np.arange(-7, 9, step), repeat=dimension)))
    weights = stats.norm.pdf(nodes).prod(axis=1) * step**dimension
    return weights[weights > 1e-20], nodes[weights > 1e-20]
