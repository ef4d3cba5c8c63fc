"""Variance reductions on a sum of five lognormal risks (s = 1) under a Gumbel copula (1.6)."""

import time

import common
from scipy import stats

import tailsweep as ts

if __name__ == "__main__":
    model, rows = ts.Aggregate([stats.lognorm(1)] * 5, ts.Gumbel(1.6, 5)), []
    ts.simulate(model, levels=[0.9], n=16)  # compile
    for points in ("sobol", "random"):
        for name in ("plain", "cross-entropy", "threshold-is", "threshold-strata", "auto"):
            began, effort = time.process_time(), {"n": 2**15, "replications": 128}
            found = ts.simulate(model, levels=[0.99], estimator=name, points=points, **effort)
            var, es = found.value_at_risk(0.99), found.expected_shortfall(0.99)
            reductions = (f"{each.variance_reduction:,.0f}" for each in (var, es))
            seconds = time.process_time() - began
            rows.append([name, points, f"{es.value:.3f}", *reductions, f"{seconds:.1f}"])
    common.print_table(["estimator", "points", "ES", "reduction, VaR", "ES", "CPU seconds"], rows)
