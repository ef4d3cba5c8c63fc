"""Compound lines: the CPU time of each table, and its errors against exact values.

The errors of the totals are the largest in the tail probability, down to 1e-10. Those of the large
claims are of the ES of what is ceded and retained, against the compound laws that these have.
"""

import time

import common
import numpy as np
from scipy import special, stats

from tailsweep.estimators.laws.compound import Compound

LOGITS = np.linspace(7, 23, 17)
YEARS, REPLICATIONS = 2**17, 8
SPREADS = np.array([3.0, 2.0])  # of the importance sampling of the total and the leading logit
LOGNORMAL = stats.lognorm(2)


def gamma_sum(k, x):
    return special.gammaincc(2 * k, x)


def levy_sum(k, x):
    return special.erf(k / np.sqrt(2 * x))


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def named(law):
    return f"{law.dist.name}({', '.join(f'{each:g}' for each in law.args)})"


def totals():
    rows, logits = [], np.random.default_rng(0).logistic(size=2**20)
    for counts in *map(stats.poisson, (0.001, 3, 100, 1e5)), stats.nbinom(10, 0.1):
        k = np.arange(1, counts.mean() + 40 * counts.std() + 40)
        for severity, tail in (stats.gamma(2), gamma_sum), (stats.levy(), levy_sum):
            line, seconds = timed(Compound, counts, severity)
            exact = tail(k, line.quantile(LOGITS)[:, None]) @ counts.pmf(k)
            error = np.abs(exact / special.expit(-LOGITS) - 1).max()
            each = timed(line.quantile, logits)[1] / len(logits) * 1e9
            figures = f"{seconds:.3f}", f"{each:.0f}", f"{error:.0e}", f"{30 * line.precision:.0e}"
            rows.append([named(counts), named(severity), *figures])
    header = ["frequency", "severity", "seconds", "ns a quantile", "error", "stated"]
    common.print_table(header, rows)


def beside_gemact():
    line, seconds = timed(Compound, 100, stats.lognorm(2))
    rows = [["tailsweep", f"{seconds:.3f}", f"{line.quantile(special.logit([0.999]))[0]:.1f}"]]
    try:
        import gemact
    except ImportError:
        print("Skipping gemact, which is not installed.")
    else:

        def theirs():
            return gemact.LossModel(
                frequency=gemact.Frequency(dist="poisson", par={"mu": 100}),
                severity=gemact.Severity(dist="lognormal", par={"shape": 2, "scale": 1}),
                aggr_loss_dist_method="fft",
                n_sev_discr_nodes=2**18,
                sev_discr_step=0.25,
                n_aggr_dist_nodes=2**19,
            )

        model, seconds = timed(theirs)
        rows.append(["gemact", f"{seconds:.3f}", f"{float(np.squeeze(model.ppf(0.999))):.1f}"])
    common.print_table(["poisson(100), lognorm(2)", "seconds", "VaR 0.999 (5853.1)"], rows)


def shortfall_error(law, chance, weights, values):
    logits = -special.logit(chance) + np.arange(0.001, 60, 0.002)
    var = law.quantile(logits[:1] - 0.001)
    exact = np.average(law.quantile(logits), weights=stats.logistic.pdf(logits))
    each = (var + weights * np.maximum(values - var, 0) / chance).reshape(REPLICATIONS, -1)
    errors = 100 * (each.mean(axis=1) / exact - 1)
    return f"{errors.mean():+.3f} ± {errors.std(ddof=1) / REPLICATIONS**0.5:.3f} %"


def large_claims():
    points = [stats.qmc.Sobol(2, rng=seed, bits=52).random(YEARS) for seed in range(REPLICATIONS)]
    plain = special.logit(np.vstack(points))
    logits, rows = plain * SPREADS, []
    weights = (SPREADS * stats.logistic.pdf(logits) / stats.logistic.pdf(plain)).prod(axis=1)
    keys = np.random.default_rng(0).integers(2**64, size=len(plain), dtype=np.uint64)
    for counts, severity, attachment in [
        (stats.poisson(100), LOGNORMAL, 50),
        (stats.nbinom(10, 0.1), LOGNORMAL, 50),
        (stats.poisson(50), stats.gamma(2), 5),
        (stats.poisson(5), stats.pareto(1.5), 3),
    ]:
        line = Compound(counts, severity)
        large, seconds = timed(line.claims_above, attachment)
        each = timed(large.given, line.quantile(plain[:, 0]), plain[:, 1], keys)[1] / len(keys)
        gross = line.quantile(logits[:, 0])
        starts, claims = large.given(gross, logits[:, 1], keys)
        years = np.repeat(np.arange(len(keys)), np.diff(starts))
        ceded = np.bincount(years, claims - attachment, len(keys))
        errors = (
            shortfall_error(Compound(counts, severity, **terms), chance, weights, values)
            for terms, values in (
                ({"deductible": attachment}, ceded),
                ({"limit": attachment}, gross - ceded),
            )
            for chance in (5e-3, 1e-5)
        )
        figures = f"{large.rate:.1f}", f"{seconds:.2f}", f"{each * 1e9:.0f}"
        rows.append([f"{named(counts)}, {named(severity)} above {attachment}", *figures, *errors])
    measures = ["ceded ES 0.995", "0.99999", "net ES 0.995", "0.99999"]
    common.print_table(["claims", "a year", "seconds", "ns a year", *measures], rows)


if __name__ == "__main__":
    Compound(3, stats.gamma(2)).claims_above(3)  # compile
    totals()
    beside_gemact()
    large_claims()
