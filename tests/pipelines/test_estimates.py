"""What `ts.simulate` returns, and how objects show themselves."""

import pickle
import time
from dataclasses import replace

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailsweep as ts
from plugins import MarshallOlkin, Queue, Shift
from tailsweep.estimators.clock import cpu_seconds


@pytest.fixture(scope="module")
def found():
    model = ts.Aggregate({"<b>": stats.gamma(1), "$x$": stats.gamma(2)})
    return ts.simulate(model, thresholds=[8, 12], contributions=[0.99, 0.999], n=512)


def test_a_list_gives_a_series(found):
    series = found.tail_probability(np.array([12, 8]))
    assert series.value.tolist() == [found.tail_probability(x).value for x in (12, 8)]
    assert series[8.0] is series[1] is series[-1]
    assert series.to_pandas().loc[12, "stderr"] == series.stderr[0]
    assert pickle.loads(pickle.dumps(series)).labels == (12, 8)
    assert found.layer([8, 9], 1)[9, 1].value == found.layer(9, 1).value


def test_contributions_are_still_a_tuple_and_have_labels(found):
    first, second = parts = found.shortfall_contribution(0.99)
    assert isinstance(parts, tuple)
    assert dict(parts.items()) == {"<b>": first, "$x$": second}
    with pytest.raises(KeyError, match="no component 'c'"):
        parts["c"]
    table = found.shortfall_contribution([0.99, 0.999]).to_pandas()
    assert table.loc[(0.99, "$x$"), "value"] == second.value
    results = found.to_xarray()
    assert results.shortfall_contribution.sel(level=0.99, component="<b>") == first.value


def test_a_books_components_have_the_names_of_its_rows():
    exposure = pd.Series([1.0, 2], ["Acme", "Zenith"])
    found = ts.simulate(ts.CreditBook(exposure, 0.1, 0.3), contributions=0.9, n=64)
    assert found.components == ("Acme", "Zenith")


def test_results_show_as_tables(found):
    assert "ES 0.999 from <b>" in repr(found)
    for shown in found, found.shortfall_contribution(0.99):
        assert "&lt;b&gt;</td>" in shown._repr_html_()
    assert repr(found.expected_loss()) == "Estimate(3, with no error)"
    estimate = replace(found.expected_loss(), stderr=0.0123, low=2.97512, high=3.02488)
    assert repr(estimate) == "Estimate(3 +- 0.012, 95 % from 2.9751 to 3.0249)"


def test_models_and_fits_are_readable():
    data = ts.Gumbel(2).sample(256, rng=1)
    shown = {
        "Queue(dimension=2, rate=1,": Queue(2),
        "Shift(scale=1)": Shift(),
        "CreditBook(loans=3, factors=1, copula='t with 4 df', exposure=6,": ts.CreditBook(
            [1, 2, 3], 0.1, 0.5, df=4
        ),
        "Aggregate(risks=2, copula=MarshallOlkin(dim=2, inputs=3, alpha=0.5)": ts.Aggregate(
            [stats.norm()] * 2, MarshallOlkin()
        ),
        "AsianOption(strike=90,": ts.AsianOption(100, 90, 0.2),
        "Fit(name='gumbel', theta=": ts.fit_copula(data, "gumbel"),
        "[Fit(name='gumbel'": ts.compare_copulas(data, ["frank", "gumbel"]),
    }
    for start, each in shown.items():
        assert repr(each).startswith(start)
        assert each._repr_html_().startswith("<table")


def test_the_clock_stops_for_compilation():
    began, whole = cpu_seconds(), time.thread_time()
    assert numba.njit(lambda x: np.sort(x).sum())(np.ones(3)) == 3
    assert cpu_seconds() - began < 0.2 * (time.thread_time() - whole)
