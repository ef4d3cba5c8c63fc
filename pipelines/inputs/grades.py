"""The names of ratings, and whether a transition matrix has them from the best to the worst."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...estimators.arrays import Matrix
from .names import header_key, label_key, natural_order

_LETTERS = "aaa", "aa", "a", "bbb|baa", "bb|ba", "b", "ccc|caa", "cc|ca", "c"
_NOTCHES = {"+": -1, "1": -1, "(high)": -1, "": 0, "2": 0, "-": 1, "3": 1, "(low)": 1}
_RANKS = {
    letters + notch: 3 * position + step
    for position, spellings in enumerate(_LETTERS)
    for letters in spellings.split("|")
    for notch, step in _NOTCHES.items()
}
_RANGE = re.compile(r"(ccc|caa|cc|ca)(?:[/-]|to)(?:cc|ca|c)")
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"))
_DEFAULT = re.compile(r"d|sd|rd|dsd|sdd|drd|rdd|def|(?:in)?default(?:s|ed)?|ausfall|d[ée]faut")
_WITHDRAWN = re.compile(
    r"nr|wr|wd|nrwr|wrnr|(?:rating)?withdraw(?:n|als?)(?:ratings?)?|notrated|unrated"
)

# Published matrices have small inversions of pd, from grades with few defaults. One this large,
# as a difference and as a ratio, is none of those.
_GROSS_GAP, _GROSS_RATIO = 0.05, 2
# By how much exchanging two ratings must shorten their moves to show that they are out of order.
_SHORTER = 0.8
_SHORTER_IN_ALL = 0.95  # likewise of all ratings' moves, where there is no given order to keep

USUAL = "AAA", "AA", "A", "BBB", "BB", "B", "CCC", "Baa", "Ba", "Caa", "D", "Default"


def rating_key(label: str) -> str:
    """A rating however it is spelled, with its + or -. "CCC/C" gives "ccc", and "1.0" gives "1"."""
    key = label_key(label).translate(_DASHES).replace(" ", "")
    shortened = _RANGE.fullmatch(key) or re.fullmatch(r"(\d+)[.,]0", key)
    return shortened[1] if shortened else key


def names_default(label: str) -> bool:
    return _DEFAULT.fullmatch(header_key(label)) is not None


def names_withdrawn(label: str) -> bool:
    return _WITHDRAWN.fullmatch(header_key(label)) is not None


def agency_ranks(ratings: Sequence[str]) -> list[int] | None:
    """Rising from the best, if all are ratings of S&P, Fitch, Moody's or DBRS."""
    keys = list(map(rating_key, ratings))
    return [_RANKS[key] for key in keys] if all(key in _RANKS for key in keys) else None


def out_of_order(ratings: Sequence[str], matrix: Matrix) -> str | None:
    """The evidence, if there is any. `matrix` has a row for each, and default as its last column.

    An agency's scale has a known order. On any other, two ratings are out of order if the first has
    a far higher pd; or if its pd is no lower and their moves, which are mostly to the next rating,
    would be much shorter with the two exchanged.
    """
    pd, moves, size = matrix[:, -1], matrix[:, :-1], len(ratings)

    def by_pd(i: int, j: int) -> str:
        return (
            f'"{ratings[i]}", with a pd of {100 * pd[i]:.4g}%, stands before "{ratings[j]}", with '
            f"{100 * pd[j]:.4g}%"
        )

    if ranks := agency_ranks(ratings):
        for k in np.flatnonzero(np.diff(ranks) < 0)[:1]:
            return f'"{ratings[k]}" stands before "{ratings[k + 1]}", which is better'
    if pd[0] > pd[-1]:
        return by_pd(0, -1)
    flows, places = moves + moves.T, np.arange(size)
    for i, j in () if ranks else combinations(range(size), 2):
        if pd[i] > max(pd[j] + _GROSS_GAP, _GROSS_RATIO * pd[j]):
            return by_pd(i, j)
        exchanged = places.copy()
        exchanged[[i, j]] = j, i
        now, then = (
            sum(np.delete(flows[k] * np.abs(order - order[k]), [i, j]).sum() for k in (i, j))
            for order in (places, exchanged)
        )
        if pd[i] >= pd[j] and then < _SHORTER * now:
            return f"{by_pd(i, j)}, and each moves mostly to the neighbours of the other"
    return None


def best_to_worst(ratings: Sequence[str], matrix: Matrix, places: Sequence[int]) -> list[int]:
    """The order of ratings that were given in none, but first stood at these `places`.

    That is an agency's scale; or else the order by place, by name or by pd in which the moves are
    shortest, with neighbours exchanged where that shortens them clearly.
    """
    each = range(len(ratings))
    if ranks := agency_ranks(ratings):
        return sorted(each, key=ranks.__getitem__)
    distances = np.abs(np.subtract.outer(each, each))

    def length(order: list[int]) -> float:
        return float((matrix[np.ix_(order, order)] * distances).sum())

    def fits(order: list[int]) -> bool:
        return not out_of_order([ratings[k] for k in order], matrix[np.ix_(order, [*order, -1])])

    written = sorted(each, key=places.__getitem__)
    by_name = sorted(each, key=lambda k: natural_order(ratings[k]))
    by_pd = sorted(written, key=lambda k: matrix[k, -1])
    orders = written, by_name, by_name[::-1], by_pd
    best = min(filter(fits, orders), key=length, default=by_pd)
    while True:
        nearby = ([*best[:k], best[k + 1], best[k], *best[k + 2 :]] for k in each[:-1])
        bound = _SHORTER_IN_ALL * length(best)
        if not (better := [order for order in nearby if length(order) < bound and fits(order)]):
            return best
        best = min(better, key=length)
