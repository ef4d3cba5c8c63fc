"""Studies whose answers are known without simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import integrate, stats

import problems
from books import AWKWARD
from oracle import Exact

LEVEL = 0.999
PROBABILITIES = 1e-3, 1e-7
LOSSES = Path(__file__).with_name("losses.py")


@dataclass(frozen=True)
class Problem:
    model: dict
    measures: dict
    answers: dict
    """By measure, in the order of the results."""


def asked(answers: dict, losses: list) -> dict:
    return {measure: [LEVEL] for measure in answers} | {"tail_probability": losses}


def book(sectors: list, df: float = np.inf, *, clayton: float = 0.0, folder: Path) -> Problem:
    exact = Exact(sectors, df, 2001, clayton)
    groups = [(sector, group) for sector, groups in enumerate(sectors) for group in groups]
    rows = [
        (count, exposure, pd, *(loading * np.eye(len(sectors))[sector]))
        for sector, (count, exposure, pd, loading) in groups
    ]
    header = ",".join(["count,exposure,pd", *(f"loading_{j}" for j in range(len(sectors)))])
    np.savetxt(folder / "book.csv", rows, "%.12g", ",", header=header, comments="")
    copula = {"family": "clayton", "theta": clayton} if clayton else {"family": "t", "df": df}
    losses = sorted({min(exact.value_at_risk(1 - p), len(exact.pmf) - 2) for p in PROBABILITIES})
    answers = {
        "tail_probability": [exact.tail_probability(x) for x in losses],
        "value_at_risk": [exact.value_at_risk(LEVEL)],
        "expected_shortfall": [exact.expected_shortfall(LEVEL)],
        "shortfall_contribution": exact.shortfall_contribution(LEVEL),
    }
    model = {"kind": "credit", "portfolio": str(folder / "book.csv"), "copula": copula}
    return Problem(model, asked(answers, losses), answers)


def continuous(
    model: dict, survival: Callable, shares: np.ndarray | None = None, *, mean: bool = True
) -> Problem:
    """`shares` are the components' parts of the loss, where they do not depend on its size."""
    losses = [problems.threshold_of(survival, p) for p in PROBABILITIES]
    var = problems.threshold_of(survival, 1 - LEVEL)
    answers = {"tail_probability": PROBABILITIES, "value_at_risk": [var]}
    if mean:
        ends = var * 2.0 ** np.arange(30)
        pieces = (integrate.quad(survival, end, 2 * end, epsabs=1e-15)[0] for end in ends)
        answers["expected_shortfall"] = [shortfall := var + sum(pieces) / (1 - LEVEL)]
        if shares is not None:
            answers["shortfall_contribution"] = shortfall * shares / shares.sum()
    return Problem(model, asked(answers, losses), answers)


def aggregate(margins: list[dict], **keys) -> dict:
    return {"kind": "aggregate", "margins": margins, **keys}


def function(name: str, distribution: str, count: int, **keys) -> dict:
    margins = [{"distribution": distribution, "count": count}]
    return {"kind": "python", "loss": f"{LOSSES}:{name}", "margins": margins, **keys}


def gamma_sum(folder: Path) -> Problem:
    shapes = np.array([0.5, 1.0, 2.0])
    margins = [{"distribution": "gamma", "a": a} for a in shapes.tolist()]
    return continuous(aggregate(margins), stats.gamma(shapes.sum()).sf, shapes)


def pareto_sum(folder: Path) -> Problem:
    """Exponentials over one gamma variable, so their sum is a ratio of gammas."""
    copula = {"family": "clayton", "theta": 1 / 2.5, "flipped": True}
    model = aggregate([{"distribution": "lomax", "c": 2.5, "count": 3}], copula=copula)
    return continuous(model, stats.betaprime(3, 2.5).sf, np.ones(3))


def t_portfolio(folder: Path) -> Problem:
    correlation, weights = problems.T_CORRELATION, problems.T_WEIGHTS
    copula = {"family": "t", "df": 4, "correlation": correlation.tolist()}
    margins = [{"distribution": "t", "df": 4, "count": 4}]
    model = aggregate(margins, copula=copula, weights=weights.tolist())
    return continuous(model, problems.t_portfolio(4)[1], weights * (correlation @ weights))


def levy_sum(folder: Path) -> Problem:
    model = aggregate([{"distribution": "levy", "count": 5}])
    return continuous(model, problems.levy_sum(5)[1], mean=False)


def maximum(family: str, folder: Path) -> Problem:
    copula = problems.FAMILIES[family]
    keys = {"copula": {"family": family, "theta": copula.theta}, "monotone": "up"}
    return continuous(function("largest", "expon", copula.dim, **keys), problems.maximum(copula)[1])


def two_regions(folder: Path) -> Problem:
    return continuous(function("two_regions", "norm", 20), problems.two_regions()[1])


def curved_region(folder: Path) -> Problem:
    model = function("curved", "norm", 20, parameters={"bend": 0.2})
    return continuous(model, problems.curved_region(0.2)[1])


def geometric_asian(folder: Path) -> Problem:
    terms = {"spot": 100, "strike": 110, "volatility": 0.3, "steps": 8, "average": "geometric"}
    dates = np.arange(1, 9) / 8
    deviation = 0.3 * np.sqrt(np.minimum.outer(dates, dates).mean())
    average = stats.lognorm(deviation, scale=100 * np.exp(-(0.3**2) / 2 * dates.mean()))
    return continuous({"kind": "option", "payoff": "asian", **terms}, lambda x: average.sf(110 + x))


def t_orthant(folder: Path) -> Problem:
    """With correlations of one half, it is the chance that one of eleven normals is the largest."""
    model = {"kind": "rectangle", "dim": 10, "correlation": 0.5, "df": 4, "upper": 0}
    return Problem(model, {"expected_loss": True}, {"expected_loss": [1 / 11]})


PROBLEMS: dict[str, Callable[..., Problem]] = {
    "gamma sum": gamma_sum,
    "Pareto sum": pareto_sum,
    "t portfolio": t_portfolio,
    "Lévy sum": levy_sum,
    **{f"{name} maximum": partial(maximum, name) for name in problems.FAMILIES},
    "two regions": two_regions,
    "curved region": curved_region,
    "geometric Asian": geometric_asian,
    "t orthant": t_orthant,
    "Gaussian book": partial(
        book, [[(40, 1, 0.01, 0.7), (1, 25, 4e-4, 0.4)], [(20, 2, 0.008, 0.75)]]
    ),
    "t book": partial(book, [[(45, 1, 0.01, 0.5), (15, 3, 0.004, 0.4)]], 8),
    "Clayton book": partial(book, [[(45, 1, 0.01, 0), (15, 3, 0.004, 0)]], clayton=3.0),
    **{name: partial(book, *arguments) for name, arguments in AWKWARD.items()},
}
