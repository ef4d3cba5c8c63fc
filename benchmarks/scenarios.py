"""The paired errors of scenarios: how small they are, and how often their intervals cover."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import common
import numpy as np
import pandas as pd
from scipy import stats

import tailsweep as ts
from oracle import Exact
from studies import SECTORS, write_book
from tailsweep.cluster.local import local_client
from tailsweep.pipelines.examples import study_of

LEVEL = 0.999
FACTORS = 1.01, 1.2, 2.0  # by which a parameter is changed


class Law:
    """A continuous law of SciPy's, with the measures of `Exact`."""

    def __init__(self, law) -> None:
        self.tail_probability, self.value_at_risk, self._law = law.sf, law.ppf, law

    def expected_shortfall(self, level: float) -> float:
        return self._law.expect(lb=self._law.ppf(level), conditional=True, epsrel=1e-11)


def known(folder: Path) -> Iterator[tuple]:
    """A name, a threshold, and the model and its exact law as functions of a factor."""

    def normals(k: float) -> tuple:
        copula = {"family": "gaussian", "correlation": 0.4 * k}
        margins = [{"distribution": "norm", "count": 3}]
        model = {"kind": "aggregate", "copula": copula, "margins": margins}
        return model, Law(stats.norm(scale=np.sqrt(3 + 2.4 * k)))

    def gammas(k: float) -> tuple:
        margins = [{"distribution": "gamma", "a": a} for a in (0.5 * k, 1, 2)]
        model = {"kind": "aggregate", "copula": "independence", "margins": margins}
        return model, Law(stats.gamma(3 + 0.5 * k))

    def book(pd_factor: float, df: float) -> tuple:
        groups = [[(count, size, pd_factor * pd, a) for count, size, pd, a in SECTORS[0]]]
        path = write_book(folder / f"{pd_factor}.csv", groups)
        model = {"kind": "credit", "portfolio": path, "copula": {"family": "t", "df": df}}
        return model, Exact(groups, df, nodes=401)

    yield "normal sum, correlation", 7, normals
    yield "gamma sum, a shape", 12, gammas
    yield "book, pd", 60, lambda k: book(k, 4)
    yield "book, df", 60, lambda k: book(1, 4 * k)


def coverage(folder: Path, client, seeds: int) -> list[list[str]]:
    rows = []
    for name, threshold, case in known(folder):
        (model, base), others = case(1.0), {str(k): case(k) for k in FACTORS}
        measures = {
            "tail_probability": threshold,
            "value_at_risk": LEVEL,
            "expected_shortfall": LEVEL,
        }
        study = {
            "model": model,
            "measures": measures,
            "simulation": {"n": 1024, "keep": "results"},
            "sweep": {"simulation.estimator": ["auto", "plain"], "seed": range(seeds)},
            "scenarios": {k: {"model": own} for k, (own, _) in others.items()},
        }
        results = ts.run(study, client=client).squeeze().sel(scenario=list(others))
        for estimator in results.estimator.values:
            own, shares = results.sel(estimator=estimator), []
            for measure, at in measures.items():
                exact = [
                    getattr(x, measure)(at) - getattr(base, measure)(at) for _, x in others.values()
                ]
                low, high = (own[f"{measure}_change_{end}"] for end in ("low", "high"))
                covered = ((low <= exact) & (high >= exact)).mean("seed").values
                shares.append(" ".join(f"{100 * share:.0f}" for share in covered))
            pilots = " ".join(f"{100 * share:.0f}" for share in own.own_pilot.mean("seed").values)
            rows.append([name, estimator, *shares, pilots])
    return rows


def sensitivities() -> Iterator[tuple[str, dict, dict]]:
    """Models, and settings that are 1 % larger."""
    book = {"kind": "credit", "portfolio": study_of("credit").parent / "book.csv"}
    yield "21-factor book", book | {"copula": {"family": "t", "df": 4}}, {"copula.df": 4.04}
    rng, count = np.random.default_rng(1), 2000
    loans = pd.DataFrame({"exposure": rng.lognormal(0, 1.2, count), "lgd": 0.45})
    loans["pd"] = rng.choice([0.001, 0.005, 0.02, 0.05], count)
    loans["sector"] = rng.choice(list("ABCDE"), count)
    model = {"kind": "credit", "portfolio": loans, "sector": "sector", "asset_correlation": 0.2}
    changes = {"asset_correlation": 0.202, "factor_correlation": 0.505}
    changes["portfolio"] = loans.assign(pd=1.01 * loans.pd)
    yield "five sectors", model | {"factor_correlation": 0.5}, changes
    yield "the same, random lgd", model | {"factor_correlation": 0.5, "lgd_sd": 0.2}, changes
    margins = [
        {"distribution": "lognorm", "s": 0.8, "count": 3},
        {"distribution": "pareto", "b": 3},
    ]
    for family, key, value in ("gumbel", "theta", 1.5), ("clayton", "theta", 1.5), ("t", "df", 4):
        copula = {"family": family, key: value} | ({"correlation": 0.4} if family == "t" else {})
        changes = {f"copula.{key}": 1.01 * value, "margins.0.s": 0.808, "margins.1.b": 3.03}
        yield (
            f"four risks, {family}",
            {"kind": "aggregate", "copula": copula, "margins": margins},
            changes,
        )


def sharpness(client) -> list[list[str]]:
    rows = []
    for name, model, changes in sensitivities():
        scenarios = {key: {f"model.{key}": value} for key, value in changes.items()}
        study = {"model": model, "measures": {"expected_shortfall": LEVEL}, "scenarios": scenarios}
        results = ts.run(study, client=client).squeeze("level")
        for key in changes:
            own = results.sel(scenario=key)
            change, error = own.expected_shortfall_change, own.expected_shortfall_change_stderr
            shares = change / results.expected_shortfall[0], error / abs(change)
            rows.append([name, key, *(f"{float(share):.2%}" for share in shares)])
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["sharpness", "coverage"])
    parser.add_argument("--seeds", type=int, default=100)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, local_client(2) as client:
        if arguments.part == "sharpness":
            common.print_table(
                ["model", "1 % more", "change in ES", "its error"], sharpness(client)
            )
        else:
            header = [
                "changed by 1, 20 and 100 %",
                "estimator",
                "P, %",
                "VaR, %",
                "ES, %",
                "own pilot, %",
            ]
            common.print_table(header, coverage(Path(folder), client, arguments.seeds))
