"""Numbers that stand for the numerical code, each with the versions that name it in a store's keys.

A store reuses whatever has the right key, so numbers may change only together with one of their
versions. pinned.json records both. `make pin` runs this file, which renews the record, and refuses
if numbers have changed under the same versions. A case whose problem changes needs a new name.

The record must hold on any processor. Rounding there can tip a comparison in a pilot, which then
makes another plan, and no tolerance would both allow for that and notice a changed weight. So each
estimator runs with several seeds, and counts as unchanged if two of them give the recorded numbers.
A changed weight changes them all. After a change to a pilot, run the test as on an older processor:

    NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=build/generic OPENBLAS_CORETYPE=Nehalem \\
    NPY_DISABLE_CPU_FEATURES="X86_V3 X86_V4 AVX512_ICL AVX512_SPR" pytest tests/test_pinned.py
"""

import json
import os
import sys
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy is imported

import numpy as np
from scipy import stats

import tailsweep as ts
from markets import price_lines
from plugins import Shift
from tailsweep.estimators.fitting.copula import METHODS as FIT_METHODS
from tailsweep.estimators.fitting.semiparametric import fit_margin
from tailsweep.estimators.laws import LAWS_VERSION
from tailsweep.estimators.laws.margins import as_margin
from tailsweep.estimators.measures import ESTIMATES_VERSION, Layer
from tailsweep.estimators.methods import AUTO, METHODS
from tailsweep.estimators.methods.surrogate import first_round
from tailsweep.estimators.models import Additive
from tailsweep.estimators.points import POINT_SETS, POINTS_VERSION, Draws
from tailsweep.pipelines.graph.fits import fit_column, fit_dependence
from tailsweep.pipelines.records import plain
from tailsweep.pipelines.store.fits import ColumnFit, Fits
from tailsweep.pipelines.store.reading import estimates_of
from tailsweep.pipelines.study import load_study
from tailsweep.pipelines.study.fit_specs import FITS_VERSION, ColumnSpec, CopulaSpec
from tailsweep.pipelines.study.recipe import Inputs

RECORD = Path(__file__).with_name("pinned.json")
STORES = Path(__file__).parent / "pipelines" / "store"

# Relative tolerances: of formulas in double precision, of the credit kernels' single precision, and
# of whatever has been through an optimiser.
DOUBLE, SINGLE, OPTIMISED = 1e-8, 1e-5, 1e-4
GARCH = 1e-2  # its optimiser stops early, at a place that moves by 1e-3 with the processor
SEEDS = 8

_HOMES = {
    "points": "POINTS_VERSION in estimators/points/__init__.py",
    "laws": "LAWS_VERSION in estimators/laws/__init__.py",
    "tails": "TAILS_VERSION in estimators/measures/rounding.py",
    "fits": "FITS_VERSION in pipelines/study/fit_specs.py",
    "estimates": "ESTIMATES_VERSION in estimators/measures/estimates.py",
    AUTO: "AUTO_VERSION in estimators/methods/auto.py",
    "surrogate": "SURROGATE_VERSION in estimators/methods/surrogate/plan.py",
    "own": "OWN_VERSION in estimators/methods/own.py",
    "model": "{}.version in estimators/models/",
    "estimator": 'the version of METHODS["{}"] in estimators/methods/table.py',
}


@dataclass(frozen=True)
class Pin:
    owner: str
    """The version to raise if these numbers change, and none that they depend on."""
    versions: dict[str, int]
    """The owner's and those that it depends on, the most basic first."""
    numbers: list[float]
    rtol: float
    runs: int = 1
    """How many independent runs made the numbers, an equal stretch each."""

    def matches(self, recorded: dict) -> bool:
        old = np.array(recorded["numbers"], dtype=float)
        if len(old) != len(self.numbers):
            return False
        close = np.isclose(self.numbers, old, self.rtol, atol=0, equal_nan=True)
        return close.reshape(self.runs, -1).all(axis=1).sum() >= min(self.runs, 2)


def unversioned_changes(record: dict, pins: dict[str, Pin]) -> list[str]:
    """For each version that has to be raised, a line that says so."""
    known = {name: pin for name, pin in pins.items() if name in record}
    changed = {
        name: pin
        for name, pin in known.items()
        if pin.versions == record[name]["versions"] and not pin.matches(record[name])
    }
    owners = {pin.owner for pin in changed.values()}
    cases: dict[str, list[str]] = {}
    for name, pin in changed.items():
        cases.setdefault(next(each for each in pin.versions if each in owners), []).append(name)
    lowered = {
        version
        for name, pin in known.items()
        for version, number in pin.versions.items()
        if number < record[name]["versions"].get(version, 0)
    }
    return [f"{_home(version)} must never go down." for version in sorted(lowered)] + [
        f"Raise {_home(version)}, then run `make pin`. Numbers have changed in: {', '.join(names)}."
        for version, names in cases.items()
    ]


def renewed(record: dict, pins: dict[str, Pin]) -> dict:
    """Numbers that still match stay as recorded, so that small changes cannot add up unnoticed."""
    if changes := unversioned_changes(record, pins):
        raise ValueError("\n".join(changes))
    return {
        name: {
            "versions": pin.versions,
            "numbers": record[name]["numbers"]
            if name in record and pin.matches(record[name])
            else plain([float(f"{number:.11g}") for number in pin.numbers]),
        }
        for name, pin in pins.items()
    }


def current_pins() -> dict[str, Pin]:
    with tempfile.TemporaryDirectory() as folder:
        models = _model_tables(Path(folder))
        groups = _points(), _laws(), _fits(), _models(models), _estimators(models), _estimates()
        return {name: pin for group in groups for name, pin in group}


Pins = Iterator[tuple[str, Pin]]


def _points() -> Pins:
    for name, kind in POINT_SETS.items():
        draws = Draws.replication(kind, 1, 2, 5064).between(5000, 5064)
        yield f"points {name}", _alone("points", POINTS_VERSION, _sums(draws.points(40)), 1e-10)
    pilot = Draws.pilot(ts.Sobol, 1, 2, 64, "stage")
    streams = draws.noise_keys(), draws.branch(1).points(2), pilot.points(2)
    yield "points streams", _alone("points", POINTS_VERSION, _flat(*map(_sums, streams)), 1e-10)


def _laws() -> Pins:
    matrix = [[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]]
    copulas = {
        "gaussian": ts.GaussianCopula(matrix),
        "t": ts.TCopula(4, 0.3, 3),
        "grouped-t": ts.GroupedTCopula([3, 3, 8], matrix),
        "skew-t": ts.SkewTCopula(6, 0.3, 0.4, 3),
        "mixture": ts.MixtureCopula("pareto", 0.3, 3, alpha=2.5),
        "clayton": ts.Clayton(2, 3),
        "negative clayton": ts.Clayton(-0.3, 3),
        "flipped gumbel": ts.Gumbel(1.6, 3).flipped(),
        "frank": ts.Frank(4, 3),
        "joe": ts.Joe(2, 3),
        "amh": ts.AMH(0.7, 3),
        "nested gumbel": ts.NestedArchimedean("gumbel", 1.2, 3, [{"theta": 2, "risks": [0, 1]}]),
    }
    for name, copula in copulas.items():
        inputs = _logits(16, copula.inputs)
        given = copula.given_one(np.arange(16) % 3, np.linspace(-3, 9, 16), inputs)
        numbers = _flat(_sums(np.exp(copula.from_inputs(inputs) / 4)), _sums(np.exp(given / 4)))
        yield f"copula {name}", _alone("laws", LAWS_VERSION, numbers, 10 * DOUBLE)
    margins = {
        "lognormal": stats.lognorm(1.5),
        "beta": stats.beta(2, 3),
        "poisson": stats.poisson(30),
        "compound": ts.Compound(8, stats.poisson(3)),
        "density": ts.Density(lambda x: np.exp(-x), (0, np.inf)),
    }
    for name, law in margins.items():
        numbers = _flat(as_margin(law).quantile(np.array([-9.0, -1, 2, 12, 30])))
        yield f"margin {name}", _alone("laws", LAWS_VERSION, numbers, DOUBLE)


def _fits() -> Pins:
    returns = _returns()
    garch, claims = (fit_column(ColumnSpec(returns[:, 0], 0.1, arma)) for arma in ((0, 0), None))
    for name, fit in (("returns", garch), ("claims", claims)):
        numbers = _flat(fit.margin.law.quantile(np.array([-7.0, -1, 1, 7])))
        numbers += [fit.garch.next_volatility, fit.garch.log_likelihood] if fit.garch else []
        rtol = GARCH if fit.garch else OPTIMISED
        yield f"fit of {name}", _alone("fits", FITS_VERSION, numbers, rtol)
    for family, methods in FIT_METHODS.items():
        for method in methods:
            groups = ("a", "a") if family == "skew-t" else None
            spec = CopulaSpec((("A", ""), ("B", "")), family, method, groups, 8)
            fit = fit_dependence(-returns[:, :2], spec)
            numbers = _flat(fit.log_likelihood, *fit.parameters.values())
            yield (
                f"fit of {family} by {method}",
                _alone("fits", FITS_VERSION, numbers, OPTIMISED),
            )


def _model_tables(folder: Path) -> dict[str, dict]:
    rows = [f"{1 + k % 4},{0.01 * (1 + k % 3)},0.6,0.4,{0.1 * (k % 2)}" for k in range(40)]
    (folder / "book.csv").write_text("\n".join(["exposure,pd,lgd,loading_1,loading_2", *rows]))
    flat = [row.rsplit(",", 2)[0] for row in rows]
    (folder / "flat.csv").write_text("\n".join(["exposure,pd,lgd", *flat]))
    rated = [f"{1 + k % 4},{'AB'[k % 2]},0.5,{1.1 + k % 4},{0.9 + k % 4}" for k in range(20)]
    (folder / "rated.csv").write_text("\n".join(["exposure,rating,lgd,value_A,value_B", *rated]))
    (folder / "matrix.csv").write_text("from,A,B,D\nA,0.9,0.09,0.01\nB,0.1,0.85,0.05\n")
    (folder / "prices.csv").write_text("\n".join(price_lines()[0]))
    np.savetxt(
        folder / "claims.csv", np.exp(50 * _returns()), "%.9f", ",", header="A,B,C", comments=""
    )
    (folder / "model.py").write_text("def loss(x):\n    return x.max(axis=1) + x[:, 0]\n")

    book = {"kind": "credit", "portfolio": str(folder / "book.csv")}
    rated_book = book | {"portfolio": str(folder / "rated.csv"), "asset_correlation": 0.2}
    rated_book |= {"transitions": str(folder / "matrix.csv")}
    risks = {
        "margins": [{"distribution": "lognorm", "s": s} for s in (0.4, 0.7)],
        "copula": {"family": "gumbel", "theta": 1.5},
    }
    fitted = {"copula": {"family": "gaussian", "correlation": 0.4}}
    option = {"kind": "option", "spot": 100, "strike": 95, "volatility": 0.2, "rate": 0.05}
    return {
        "gaussian book": book,
        "t book": book | {"copula": {"family": "t", "df": 5}},
        "book with random lgd": book | {"lgd_sd": 0.2},
        "clayton book": book
        | {"portfolio": str(folder / "flat.csv"), "copula": {"family": "clayton", "theta": 0.5}},
        "rated book": rated_book,
        "rated book over two periods": rated_book | {"horizon": 2, "factor_persistence": 0.4},
        "gamma book": book | {"portfolio": str(folder / "flat.csv"), "sector_variance": 0.8},
        "aggregate": {"kind": "aggregate", "weights": [1, 2]} | risks,
        "insurer": {
            "kind": "aggregate",
            "margins": [{"frequency": n, "severity": {"distribution": "expon"}} for n in (3, 5)],
            "reinsurance": [{"on": "1", "per": "claim", "attachment": 1}, {"share": 0.2}],
        },
        "claims": {"kind": "aggregate", "data": str(folder / "claims.csv")} | fitted,
        "market": {"kind": "market", "prices": str(folder / "prices.csv")} | fitted,
        "function": {"kind": "python", "loss": f"{folder / 'model.py'}:loss"} | risks,
        "asian": option | {"payoff": "asian", "steps": 4},
        "rainbow": option | {"payoff": "rainbow", "assets": 2, "steps": 2, "correlation": 0.3},
        "basket": option
        | {
            "payoff": "basket",
            "volatility": [0.2, 0.3],
            "copula": {"family": "clayton", "theta": 1},
        },
        "rectangle": {"kind": "rectangle", "upper": [-1, 0, 1], "correlation": 0.4, "df": 4},
    }


def _models(tables: dict[str, dict]) -> Pins:
    for name, table in tables.items():
        cell = _cell(table, "plain")
        model = _built(cell)
        assert type(model) is cell.recipe.model_class
        inputs = _logits(128, model.dimension)
        keys = np.arange(128, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        numbers = _flat(_sums(model.losses(inputs, keys)), model.support.low, model.support.high)
        numbers += _flat(np.nan if model.moments.mean is None else model.moments.mean)
        numbers += _sums(model.parts(inputs, keys)) if isinstance(model, Additive) else []
        owner = f"model {type(model).__name__}"
        versions = {
            k: cell.versions[k] for k in ("points", "laws", "fits", owner) if k in cell.versions
        }
        rtol = SINGLE if table["kind"] == "credit" else DOUBLE
        rtol = OPTIMISED if "fits" in versions or "reinsurance" in table else rtol
        yield f"{table['kind']} model: {name}", Pin(owner, versions, numbers, rtol)


def _estimators(tables: dict[str, dict]) -> Pins:
    """The general ones run on a basket, where most seeds get the same plan on any processor."""
    general = [
        name for name, method in METHODS.items() if issubclass(ts.BasketOption, method.needs)
    ]
    special = [name for name in METHODS if name not in general]
    problems = [
        ("t book", 24, [*special, AUTO]),
        ("gaussian book", 18, ["line", "glasserman-li"]),
        ("rated book", 9, ["line"]),
        ("gamma book", 18, ["line"]),
        ("rectangle", 0.5, special),
        ("basket", 90, [*general, AUTO]),
    ]
    for case, rare, names in problems:
        model = _built(_cell(tables[case], "plain"))
        for name in (name for name in names if name == AUTO or METHODS[name].fits(model)):
            threshold = rare / 3 if name == "plain" else rare
            numbers = _flat([_run(model, name, threshold, seed) for seed in range(SEEDS)])
            assert np.count_nonzero(numbers) > SEEDS, f"{name} seldom sees the event on {case}"
            owner = f"estimator {name}"
            versions = _cell(tables[case], name).tail_versions
            yield f"{name} on {case}", Pin(owner, versions, numbers, OPTIMISED, runs=SEEDS)
    yield "a budget on a function", _budgeted(tables["function"])
    numbers = _flat([_run(model, Shift(), rare, seed) for seed in range(SEEDS)])
    versions = _cell(tables[case], Shift()).tail_versions
    yield f"a user's on {case}", Pin("own estimators", versions, numbers, OPTIMISED, runs=SEEDS)


def _budgeted(table: dict) -> Pin:
    """The first round. Each later one rests on an optimiser, and a store keeps its points."""
    study = {"model": table, "measures": {"tail_probability": [9]}}
    cell = load_study(study | {"simulation": {"max_evaluations": 500}}, build=False).cells[0]
    numbers = _sums(first_round(_built(cell), cell.settings.targets, 1).scores)
    return Pin("estimator surrogate", cell.tail_versions, numbers, DOUBLE)


def _estimates() -> Pins:
    """From the tails in the stores of format 1, which never change."""
    cases = [("format-1", (6, 11), 0.999), ("format-1-market", (1.5, 2.05), 0.97)]
    for name, losses, level in cases:
        run = ts.open(STORES / f"{name}.zarr")
        entry = run.manifest.cells[0]
        outcome = run.store.outcome(entry)
        (found,) = estimates_of(run.store, entry, outcome, run.manifest.measures)
        measures = {
            "tail probability": [found.tail_probability(x) for x in losses],
            "stop loss": [found.stop_loss(x) for x in losses],
            "VaR": [found.value_at_risk(level)],
            "ES": [found.expected_shortfall(level)],
            "layer": [found.layer(Layer(losses[0], losses[1] - losses[0]))],
            "economic capital": [found.economic_capital(level)],
            "standard deviation": [found.standard_deviation()],
        }
        for at in run.manifest.measures.get("shortfall_contribution", ()):
            measures["contributions"] = found.shortfall_contribution(at)[:2]
            measures["VaR contributions"] = found.value_at_risk_contribution(at)[:2]
        for measure, estimates in measures.items():
            rows = [
                (e.value, e.stderr, e.low, e.high, zlib.crc32(" ".join(sorted(e.flags)).encode()))
                for e in estimates
            ]
            yield (
                f"{measure} of {name}",
                _alone("estimates", ESTIMATES_VERSION, _flat(rows), DOUBLE),
            )


def _cell(table: dict, estimator):
    study = {"model": table, "measures": {"expected_loss": True}}
    return load_study(study | {"simulation": {"estimator": estimator}}, build=False).cells[0]


def _built(cell):
    """A model of data gets a fixed GARCH forecast, which no optimiser can move."""
    if (specs := cell.inputs.fit_specs) is None:
        return cell.recipe.build(cell.inputs)
    forecast = SimpleNamespace(next_mean=1e-3, next_volatility=0.01)
    columns = {
        name: ColumnFit(forecast, fit_margin(spec.values / spec.values.std(), spec.tail_share))
        for name, spec in specs.columns.items()
    }
    return cell.recipe.build(Inputs({**cell.inputs.bulk, "fits": Fits(columns, ())}, ()))


def _run(model, estimator, threshold: float, seed: int) -> np.ndarray:
    """Each replication's sum of weights, which is the same however the error bars are made."""
    options = {"pilot_samples": 512} if isinstance(estimator, str) else {}
    effort = {"n": 256, "replications": 2, "options": options}
    found = ts.simulate(model, thresholds=[threshold], estimator=estimator, seed=seed, **effort)
    return found.tail_probability(threshold).replications


@cache
def _returns() -> np.ndarray:
    return np.diff(np.log(price_lines()[2]), axis=0)


def _logits(rows: int, columns: int) -> np.ndarray:
    """Inputs that owe nothing to the package's points, and reach further into the tails."""
    return 1.5 * np.random.RandomState(0).logistic(size=(rows, columns))


def _sums(values: np.ndarray) -> list[float]:
    """Three sums with unequal positive weights, in which any change or exchange of values shows."""
    return _flat(np.random.RandomState(1).uniform(size=(3, values.size)) @ values.ravel())


def _flat(*parts) -> list[float]:
    return np.concatenate([np.ravel(part) for part in parts], dtype=float).tolist()


def _alone(owner: str, version: int, numbers: list[float], rtol: float) -> Pin:
    return Pin(owner, {owner: version}, numbers, rtol)


def _home(version: str) -> str:
    kind, _, name = version.partition(" ")
    return _HOMES[name if name in (AUTO, "surrogate") else kind].format(name)


def main() -> None:
    pins = current_pins()
    try:
        record = renewed(json.loads(RECORD.read_text()), pins)
    except ValueError as error:
        sys.exit(f"{RECORD.name} is left as it is.\n{error}")
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
