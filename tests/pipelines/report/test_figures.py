import io

import numpy as np
import pytest
from matplotlib import dates, rc_context
from matplotlib.figure import Figure
from scipy import stats

import tailsweep as ts
from tailsweep.pipelines.report.figures import (
    plot_backtest,
    plot_contributions,
    plot_estimators,
    plot_margin,
    plot_sweep,
    plot_tail,
)


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn_texts(ax):
    """Drawing is what fails on a name that is taken for a formula."""
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    return svg.getvalue()


def dots(ax):
    return np.concatenate([line.get_xydata() for line in ax.lines if line.get_marker() == "o"])


def test_the_band_of_the_tail_holds_the_true_curve(gamma, ax):
    assert plot_tail(ts.open(gamma), ax=ax, a=3, points="random") is ax
    assert ax.get_yscale() == "log"
    x, y = ax.lines[0].get_data()
    corners = ax.collections[0].get_paths()[0].vertices
    low, high = np.array([np.sort(corners[corners[:, 0] == at, 1])[[0, -1]] for at in x]).T
    exact, solid = stats.gamma.sf(x, 6), ~np.isnan(y)
    assert exact.max() > 0.15
    assert exact.min() < 1e-3
    assert np.all(np.abs(y - exact)[solid] < (high - low)[solid])
    assert np.median(((high - low) / exact)[solid]) < 0.25
    assert np.mean((low <= exact) & (exact <= high)) > 0.8
    assert exact[~solid].max() < 2 * 100 / (4096 * 8)  # dotted only where samples are few
    assert ax.lines[1].get_linestyle() == ":"


def test_the_tail_of_whole_numbers_is_drawn_in_steps(broken, ax):
    line = plot_tail(broken, ax=ax).lines[0]
    x, y = line.get_xydata()[:4].T
    assert line.get_drawstyle() == "steps-post"
    assert np.diff(x).tolist() == [1, 1, 1]
    assert y == pytest.approx(stats.poisson.sf(x, 2), rel=0.05)
    assert "case = $done^$ &lt;b&gt;" in drawn_texts(ax)


def test_of_many_tails_the_heaviest_and_the_lightest_are_drawn(thousand, ax):
    legend = plot_tail(thousand, ax=ax).get_legend()
    names = [text.get_text() for text in legend.get_texts()]
    assert legend.get_title().get_text() == "6 of 1,000 cells"
    assert names[0].startswith("correlation = 0.8")
    assert names[-1].startswith("correlation = 0.2")


def test_a_sweep_runs_in_the_order_of_its_setting(gamma, ax):
    plot_sweep(gamma, "value_at_risk", "a", ax=ax, points="sobol")
    x, y = ax.lines[0].get_data()
    assert x.tolist() == [0.5, 3, 5]
    assert y == pytest.approx(stats.gamma.ppf(0.99, x + 3), rel=0.01)
    results = ts.open(gamma).results.sel(points="sobol", level=0.99, a=x)
    ends = np.array(ax.collections[0].get_segments())[..., 1].T
    assert ends.tolist() == [results[f"value_at_risk_{e}"].values.tolist() for e in ("low", "high")]


def test_an_unseen_event_is_hollow_under_its_bound(gamma, ax):
    plot_sweep(gamma, "tail_probability", "points", at=40, ax=ax, a=3)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["sobol", "random"]
    (hollow,) = (line for line in ax.lines if line.get_markerfacecolor() == "white")
    assert hollow.get_ydata().tolist() == [0, 0]
    assert all(bar[1, 1] > 1e-4 for bar in ax.collections[0].get_segments())


def test_an_infinite_estimate_is_marked(stored, ax):
    model = {"kind": "aggregate", "margins": [{"distribution": "pareto", "b": 3, "count": 2}]}
    sweep = {"model.margins.0.b": [0.5, 3]}
    model["copula"] = "independence"
    store = stored("pareto", model=model, measures={"expected_loss": True}, sweep=sweep)
    plot_sweep(store, "expected_loss", "b", ax=ax)
    (marked,) = (line for line in ax.lines if "infty" in line.get_marker())
    assert marked.get_xdata().tolist() == [0.5]
    assert ax.get_xlim()[0] < 0.5


def test_contributions_are_the_largest_first_and_keep_their_names(gamma, ax):
    plot_contributions(gamma, top=2, ax=ax, a=5, points="sobol")
    # Given their sum, independent gamma risks share it by their shapes.
    shortfall = 8 * stats.gamma.sf(stats.gamma.ppf(0.99, 8), 9) / 0.01
    widths = [bar.get_width() for bar in ax.patches]
    assert widths == pytest.approx([shortfall * 5 / 8, shortfall * 2 / 8], rel=0.06)
    assert ">_third<" in drawn_texts(ax)
    assert r">US$ \oops^$ &amp; Co<" in drawn_texts(ax)


def test_estimators_are_compared_without_their_unseen_events(gamma, ax):
    plot_estimators(gamma, ax=ax, a=5)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["plain, sobol", "plain, random"]
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names == ["P(L > 12)", "VaR 99\xa0%", "ES 99\xa0%"]
    sobol, random = dots(ax)[:2, 0]
    assert 0.25 < random < 4 < sobol


def test_time_grows_with_the_square_of_the_precision(gamma):
    results = ts.open(gamma).results.sel(a=5, points="random", threshold=12)
    error = (results.tail_probability_high - results.tail_probability_low) / 2
    reached = float(error / results.tail_probability)

    def seconds(rtol):
        ax = Figure().subplots()
        return dots(plot_estimators(gamma, "time", rtol=rtol, ax=ax, a=5, points="random"))[0, 0]

    once, twice, thrice = (seconds(reached / k) for k in (1, 2, 3))
    assert once == pytest.approx(float(results.cpu_seconds))
    assert (thrice - once) / (twice - once) == pytest.approx(8 / 3)


def test_the_backtest_marks_the_day_of_the_fall(rolling, prices, ax):
    table = prices[1]
    plot_backtest(rolling, ax=ax)
    losses = -50 * table.pct_change().sum(axis=1)[-4:]
    bars = np.array(ax.collections[0].get_segments())[:, 1]
    assert bars[:, 0].tolist() == dates.date2num(losses.index).tolist()
    assert bars[:, 1] == pytest.approx(losses.to_numpy())
    assert dots(ax).tolist() == [bars[-2].tolist()]


def test_a_margin_is_drawn_against_its_own_law(rolling, ax):
    plot_margin(rolling, "$x^$", ax=ax)
    end = ts.open(rolling).results.end.values[-1]
    fit = ts.open(rolling).fit(end=end).columns["$x^$"]
    fitted, observed = dots(ax).T
    count, law = len(fitted), fit.margin.upper.law
    assert observed == pytest.approx(np.sort(-fit.garch.residuals)[-count:])
    pareto = stats.genpareto(law.shape, law.threshold, law.scale)
    assert pareto.cdf(fitted) == pytest.approx(np.arange(1, count + 1) / (count + 1))
    assert "$x^$: standardized loss" in drawn_texts(ax)


@pytest.mark.parametrize(
    ("plot", "arguments", "options", "message"),
    [
        (plot_tail, (), {"df": 4}, '"df" is not swept. The study sweeps a, points'),
        (plot_tail, (), {"a": 4}, "No cell has a = 4. There are 5, 0.5, 3"),
        (plot_sweep, ("stop_loss", "a"), {}, 'does not ask for "stop_loss"'),
        (plot_sweep, ("value_at_risk", "a"), {"at": 0.9}, "at 0.99, not at 0.9"),
        (plot_sweep, ("shortfall_contribution", "a"), {}, "plot_contributions"),
        (plot_contributions, (), {"top": 0}, "at least 1"),
        (plot_estimators, ("speed",), {}, 'not "speed"'),
        (plot_backtest, (), {}, "A backtest needs"),
        (plot_margin, ("_third",), {}, "nothing here has been fitted"),
    ],
)
def test_what_cannot_be_drawn_is_named(gamma, ax, plot, arguments, options, message):
    with pytest.raises(ts.InputError, match=message):
        plot(gamma, *arguments, ax=ax, **options)
    assert not ax.has_data()
