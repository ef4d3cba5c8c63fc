"""The second store of format 1, which every later release must open. Never make it anew.

It forecasts two days of `markets.price_lines`. The cells of "index" are finished; of those of
"splitting" one has failed, and one was stopped after its first stage.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import tailsweep as ts
from markets import price_lines
from tailsweep.pipelines.report.status import store_status
from tailsweep.pipelines.store.pruning import find_surplus
from tailsweep.pipelines.store.tails import Span

_, DATES, PRICES = price_lines()


@pytest.fixture
def released(store):
    return shutil.copytree(Path(__file__).with_name("format-1-market.zarr"), store)


def test_the_datasets_are_those_that_were_published(released):
    for name in ("results", "replications"):
        found, published = getattr(ts.open(released), name), xr.open_zarr(released / name).load()
        xr.testing.assert_identical(found[list(published)], published)


def test_the_tails_give_the_estimates_again(released):
    stored = ts.open(released)
    again = stored.measures(value_at_risk=0.95, stop_loss=2)
    for name in ("value_at_risk", "stop_loss"):
        gaps = abs(again[name] - stored.results[name]) / stored.results[f"{name}_stderr"]
        assert (gaps.sel(estimator="index") < 1).all()


def test_the_fits_and_the_backtest(released):
    stored = ts.open(released)
    fits = stored.fit(end=DATES[250], estimator="index")
    assert [fit.name for fit in fits.copulas] == ["gumbel", "gaussian"]
    returns = np.diff(np.log(PRICES[:251, 1]))
    assert np.corrcoef(fits.columns["B"].garch.residuals, returns)[0, 1] > 0.9
    assert fits.columns["B"].margin.law.quantile(np.zeros(1)) == pytest.approx(0, abs=0.2)
    assert (stored.fits.rows == 250).all()

    losses = (1 - PRICES[251:253] / PRICES[250:252]) @ [60, 40, 0]
    assert stored.results.realised_loss[:, 0].values == pytest.approx(losses)
    tests = stored.backtest().squeeze()
    assert (tests.days.values.tolist(), tests.missing.values.tolist()) == ([2, 0], [0, 2])


def test_unfinished_work_is_found_and_kept(released):
    stored = ts.open(released)
    store, manifest = stored.store, stored.manifest
    assert "2 done, 1 missing, 1 failed" in store_status(store)[0]
    assert not find_surplus(store, manifest).keys
    (entry,) = (entry for entry in manifest.cells if store.tails(entry).unfinished())
    pilot = store.pilot(entry)
    checkpoint = store.tails(entry).checkpoint(Span(range(1), range(1024)), pilot)
    assert checkpoint.stages == 1 < pilot.common_plan().stages
    assert len(checkpoint.state["clocks"]) == len(checkpoint.state["heights"]) > 0


def test_it_can_be_reported(released, tmp_path):
    page = ts.write_report(released, tmp_path / "page.html").read_text()
    assert all(text in page for text in ("Market portfolio", "Kupiec", "gumbel", "out of memory"))
    assert ts.plot_index(released, ax=Figure().subplots()).collections
