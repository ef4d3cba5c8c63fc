"""Gross, ceded and net, against exact laws and against an insurer simulated claim by claim."""

import numpy as np
import pytest
from scipy import special, stats

import tailsweep as ts
from insurers import claims_of, joined, layer, nested_gumbel_scores, panjer, shortfall

T = ts.Treaty
SMALL = {"n": 2048, "replications": 16}


def check(estimate, exact, most=0.02, error=0.0):
    assert not estimate.flags
    assert abs(estimate.value - exact) <= 4 * np.hypot(estimate.stderr, error)
    assert estimate.stderr < most * abs(exact)


def gamma_total(rate, x):
    """P(S > x) and E(S - x)+ for a Poisson number of standard exponential claims."""
    k = np.arange(1, 200)
    chances, above = stats.poisson.pmf(k, rate), special.gammaincc(k, x)
    return chances @ above, chances @ (k * special.gammaincc(k + 1, x) - x * above)


@pytest.mark.parametrize("estimator", ["auto", "threshold-is", "index", "plain"])
def test_a_layer_of_exponential_claims_with_aggregate_terms(estimator):
    """The excesses over the attachment are exponential too."""
    treaty = T(0, "claim", 2, share=0.8, aggregate_deductible=1, aggregate_limit=5)
    model = ts.Reinsured(ts.Aggregate([ts.Compound(10, stats.expon())]), treaty)
    found = ts.simulate(model, levels=[0.99], expected_loss=True, estimator=estimator, **SMALL)
    start, end = (gamma_total(10 * np.exp(-2), x) for x in (1, 6))
    check(found.treaty_recovery()[0], mean := 0.8 * (start[1] - end[1]))
    check(found.treaty_hit_probability()[0], start[0])
    check(found.treaty_exhaustion_probability()[0], end[0], 0.05)
    check(found["net"].expected_loss(), 10 - mean)
    assert found["ceded"].value_at_risk(0.99).value == 4
    assert found.largest_event_value_at_risk(0.99)[0].value == pytest.approx(
        -np.log(-np.log(0.99) / 10), rel=1e-6
    )


@pytest.mark.parametrize(("limit", "rarest"), [(np.inf, 1e-8), (150, 1e-5)])
def test_the_far_tail_of_the_net_loss_and_its_allocation(limit, rarest):
    """Several claims that pass the limit are noise, which no proposal steers."""
    sizes = np.arange(1, 201)
    chances, ceded = sizes**-2.0 / np.sum(sizes**-2.0), layer(sizes, 10, limit).astype(int)
    line = ts.Compound(12, stats.rv_discrete(values=(sizes, chances)))
    model = ts.Reinsured(ts.Aggregate([line]), T(0, "claim", 10, limit))
    law = panjer(np.bincount(sizes - ceded, 12 * chances))
    beyond = 1 - np.cumsum(law)
    var, far = int(np.argmax(beyond <= 0.005)), int(np.argmax(beyond <= rarest))
    levels = {"economic_capital": [0.995], "capital_contributions": [0.995]}
    found = ts.simulate(model, thresholds=[far], **levels)["net"]
    check(found.tail_probability(far), law[far + 1 :].sum(), 0.05)
    mean = 12 * chances @ ceded
    paid = np.convolve(law, np.bincount(sizes - ceded, 12 * chances * ceded))[var] / law[var]
    parts = found.capital_contribution(0.995)
    check(parts["treaty 1"], mean - paid, 0.05)
    check(found.economic_capital(0.995), var - law @ np.arange(len(law)))
    assert parts.value.sum() == pytest.approx(found.economic_capital(0.995).value, rel=1e-9)


def test_a_net_loss_has_a_mean_where_the_claims_have_none():
    line, step = ts.Compound(3, stats.lomax(0.7)), 0.02
    found = ts.simulate(ts.Reinsured(ts.Aggregate([line]), T(0, "claim", 5)), levels=[0.99])
    rates = -3 * np.diff([1, *stats.lomax.sf(np.arange(step / 2, 5, step), 0.7), 0])
    law = panjer(rates, 1e-12)
    losses = step * np.arange(len(law))
    var = losses[np.argmax(np.cumsum(law) >= 0.99)]
    check(found["net"].expected_shortfall(0.99), var + law @ layer(losses, var) / 0.01, error=1e-3)
    assert all("infinite" in found[x].expected_shortfall(0.99).flags for x in ("gross", "ceded"))
    assert "infinite" in found.treaty_recovery()[0].flags


def test_one_large_event_leaves_exactly_the_attachment():
    events = ts.EventLosses([0.05, 0.02, 0.01], [3.3, 17.1, 40.7], sd=[1.0, 4.0, 9.0])
    model = ts.Reinsured(ts.Aggregate([events]), T(0, "claim", 10.1))
    found = ts.simulate(model, thresholds=[10.1], **SMALL)["net"]
    rng, years = np.random.default_rng(1), 2_000_000
    net = np.zeros(years)
    for rate, mean, sd in (0.05, 3.3, 1), (0.02, 17.1, 4), (0.01, 40.7, 9):
        severity = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
        year, claims = claims_of(rng, rng.poisson(rate, years), severity)
        net += np.bincount(year, np.minimum(claims, 10.1), years)
    share = np.mean(net > 10.1)
    check(found.tail_probability(10.1), share, 0.05, np.sqrt(share / years))


def test_the_copula_joins_the_gross_totals():
    laws = [(stats.poisson(6), stats.lognorm(1.5)), (stats.nbinom(3, 0.5), stats.lomax(3, scale=6))]
    treaties = [T(0, "claim", 10, 60, reinstatements=1), T(1, "claim", 8), T(None, "year", 60, 20)]
    lines = ts.Aggregate([ts.Compound(*law) for law in laws], ts.Gumbel(2, 2))
    found = ts.simulate(ts.Reinsured(lines, treaties), levels=[0.98], standalone=[0.98], **SMALL)

    rng, years = np.random.default_rng(1), 600_000
    scores, kept, ceded = nested_gumbel_scores(rng, years, 1.5, [(2, 2)]), [], 0
    for (counts, severity), treaty, own in zip(laws, treaties, scores, strict=False):
        year, claims = claims_of(rng, counts.rvs(years, random_state=rng), severity)
        order = joined(gross := np.bincount(year, claims, years), own)
        paid = np.bincount(year, layer(claims, treaty.attachment, treaty.limit), years)
        paid = np.minimum(paid, 2 * treaty.limit)[order]
        kept, ceded = [*kept, gross[order] - paid], ceded + paid
    stop_loss = layer(total := sum(kept), 60, 20)
    for output, losses in ("net", total - stop_loss), ("ceded", ceded + stop_loss):
        value, error = shortfall(losses, 0.98)
        check(found[output].expected_shortfall(0.98), value, error=error)
    check(found.treaty_recovery()[2], stop_loss.mean(), error=stop_loss.std() / np.sqrt(years))
    alone = np.quantile(kept[1] * (1 - stop_loss / np.maximum(total, 1)), 0.98)
    check(found["net"].standalone_value_at_risk(0.98)[1], alone, error=0.003 * alone)


def test_what_is_certain_is_exact():
    line = ts.Aggregate([ts.Compound(5, stats.expon(), limit=10)])
    treaties = [T(share=0.3), T(share=0.5), T(0, "claim", 10, 5)]
    found = ts.simulate(ts.Reinsured(line, treaties), expected_loss=True, **SMALL)
    mean, paid = -5 * np.expm1(-10), found.treaty_recovery()
    assert paid.value == pytest.approx([0.3 * mean, 0.35 * mean, 0])
    assert found["net"].expected_loss().value == pytest.approx(0.35 * mean)
    assert not paid.stderr.any()
    assert not any(paid.flags)
    assert found.treaty_hit_probability()[2].high == 0


def test_decimal_amounts_tie_as_they_are_written():
    tenths, exact = ts.Aggregate([stats.poisson(100)], weights=[0.1]), stats.poisson.sf(103, 100)
    found = ts.simulate(ts.Reinsured(tenths, T(None, "year", 10.3, 0.1)), levels=[0.9], **SMALL)
    check(found.treaty_exhaustion_probability()[0], exact)
    found = ts.simulate(ts.Reinsured(tenths, T(None, "year", 10, 0.7)), thresholds=[0.3], **SMALL)
    check(found["ceded"].tail_probability(0.3), exact)


def test_gains_without_a_mean_stay_so_on_both_sides_of_a_quota_share():
    lines = ts.Aggregate([stats.pareto(0.8), stats.expon()], weights=[-1, 1])
    found = ts.simulate(ts.Reinsured(lines, T(share=0.5)), thresholds=[1], estimator="plain", n=64)
    assert (found.expected_loss().value == -np.inf).all()
    assert all("infinite" in flags for flags in found.standard_deviation().flags)


def test_a_light_net_mean_does_not_take_the_noise_of_a_heavy_recovery():
    model = ts.Reinsured(ts.Aggregate([stats.pareto(1.2)]), T(0, "year", 10))
    found = ts.simulate(model, expected_loss=True, estimator="plain", **SMALL)
    check(found["net"].expected_loss(), 1 + (1 - 10**-0.2) / 0.2)
