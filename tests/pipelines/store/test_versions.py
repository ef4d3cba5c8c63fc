"""Work that other versions of the numerical code made is neither reused nor removed."""

import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import pytest

import tailsweep as ts
from markets import price_lines
from studies import assert_same_numbers, contents, write_book
from tailsweep.estimators.measures import Flag
from tailsweep.estimators.methods import METHODS
from tailsweep.estimators.models import Accuracy, Moments, Support
from tailsweep.pipelines.records import plain, restore
from tailsweep.pipelines.store.contents import Pilot
from tailsweep.pipelines.study import cells, fit_specs, load_study

INSURANCE = {"kind": "aggregate", "margins": {"distribution": "expon", "count": 2}}


@pytest.fixture
def released(store):
    return shutil.copytree(Path(__file__).with_name("format-1.zarr"), store)


@pytest.fixture
def insurance():
    return {
        "model": INSURANCE,
        "measures": {"tail_probability": 4},
        "simulation": {"estimator": "plain", "n": 256, "replications": 4},
    }


def raise_version(monkeypatch, what):
    if what in METHODS:
        method = METHODS[what]
        monkeypatch.setitem(METHODS, what, replace(method, version=method.version + 1))
    elif isinstance(what, type):
        monkeypatch.setattr(what, "version", what.version + 1)
    else:
        module = fit_specs if what == "FITS_VERSION" else cells
        monkeypatch.setattr(module, what, getattr(module, what) + 1)


@pytest.mark.parametrize(
    ("what", "stale"),
    [
        ("line", {"book"}),
        ("twist", set()),  # `auto` never tries it
        ("threshold-is", {"insurance", "market"}),
        ("plain", {"book", "insurance", "market", "plain insurance"}),
        (ts.CreditBook, {"book"}),
        (ts.Aggregate, {"insurance", "plain insurance"}),
        ("FITS_VERSION", {"market"}),
        ("LAWS_VERSION", {"book", "insurance", "market", "plain insurance"}),
        ("POINTS_VERSION", {"book", "insurance", "market", "plain insurance"}),
        ("ESTIMATES_VERSION", set()),
    ],
)
def test_a_version_changes_the_keys_of_the_pilots_that_it_concerns(
    monkeypatch, tmp_path, what, stale
):
    (prices := tmp_path / "prices.csv").write_text("\n".join(price_lines()[0]))
    studies = {
        "book": {"model": {"kind": "credit", "portfolio": str(write_book(tmp_path / "book.csv"))}},
        "insurance": {"model": INSURANCE},
        "plain insurance": {"model": INSURANCE, "simulation": {"estimator": "plain"}},
        "market": {"model": {"kind": "market", "prices": str(prices)}},
    }

    def key_of(study):
        study = study | {"measures": {"value_at_risk": 0.99}}
        return load_study(study, build=False).cells[0].pilot_key

    before = {name: key_of(study) for name, study in studies.items()}
    raise_version(monkeypatch, what)
    assert {name for name, study in studies.items() if key_of(study) != before[name]} == stale


@pytest.mark.parametrize(
    ("what", "message", "pilots"),
    [
        (ts.Aggregate, r"model Aggregate \d+ -> \d+.*simulated again", 1),
        ("ESTIMATES_VERSION", r"estimates \d+ -> \d+.*tails are reused", 0),
    ],
)
def test_stale_work_is_redone_with_a_warning_and_kept(
    insurance, store, client, submitted, monkeypatch, what, message, pilots
):
    first, before = ts.run(insurance, store, client=client), contents(store / "cells")
    submitted.clear()
    with monkeypatch.context() as patch:
        raise_version(patch, what)
        with pytest.warns(UserWarning, match=message):
            assert ts.run(insurance, store, client=client).complete
    assert (submitted.pilots, submitted.samples) == (pilots, 1024 * pilots)
    assert before.items() < contents(store / "cells").items()

    submitted.clear()
    assert_same_numbers(ts.run(insurance, store, client=client), first)
    assert (submitted.pilots, submitted.samples) == (0, 0)


def test_a_changed_study_is_not_taken_for_changed_code(insurance, store, client):
    ts.run(insurance, store, client=client)
    insurance["simulation"]["estimator"] = "cross-entropy"
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*holds work of")
        assert ts.run(insurance, store, client=client).complete


def test_a_run_into_a_store_without_versions_says_so_once(insurance, released, client):
    before = contents(released / "cells")
    with pytest.warns(UserWarning, match="an earlier tailsweep.*simulated again") as caught:
        results = [ts.run(insurance | {"seed": s}, released, client=client) for s in (1, 2)]
    assert sum("holds work of" in str(each.message) for each in caught) == 1
    assert all(each.complete for each in results)
    assert before.items() < contents(released / "cells").items()


def old_record(released):
    """The pilot of the first cell, as it is stored."""
    entry = ts.open(released).manifest.cells[0]
    return json.loads((released / "cells" / entry.pilot / "pilot.json").read_text())["record"]


def test_an_old_support_is_split_by_its_jobs(released):
    record = old_record(released)
    record["support"] |= {"blur": 0.25, "unresolved": 1e-20, "variance": 3.0, "tail_index": 5.0}
    pilot = restore(Pilot, Pilot.upgraded(record))
    assert pilot.support == Support(0.0, 12.0, step=1.0)
    assert pilot.moments == Moments(pytest.approx(0.6), variance=3.0, tail_index=5.0)
    assert pilot.accuracy == Accuracy(precision=2e-6, rounding=0.25, extrapolated=1e-20)
    assert Pilot.upgraded(plain(pilot)) == plain(pilot)


@pytest.mark.parametrize(("loss", "flagged"), [("inf", [False, False]), (7.0, [False, True])])
def test_an_old_pilot_in_doubt_still_flags_the_losses_beyond(released, loss, flagged):
    record, run = old_record(released), ts.open(released)
    record["plan"]["doubtful_from"] = loss
    run.store.write(f"cells/{run.manifest.cells[0].pilot}/pilot.json", record)
    flags = run.tail_probability([6, 8]).tail_probability_flags.values[0]
    assert [Flag.PILOT in each.split() for each in flags] == flagged
