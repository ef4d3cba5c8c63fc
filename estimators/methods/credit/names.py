"""Splitting an event by the defaults of a few large names.

When either a large name or the mass of small ones can cause the loss, a single exponential twist
serves neither: it half-defaults the name and half-strains the rest, and the samples that matter are
never drawn. So such names are not sampled. Each pattern of their defaults is a case with lines of
its own, weighted by its exact probability given the factors.
"""

from functools import lru_cache

from scipy import special

from ...models import Obligors
from ...points import Draws, Sobol
from .case import Case
from .landscape import NEGLIGIBLE, Landscape, Mode
from .modes import Search, search_of

_MAX_CASES = 24
_LARGE = 0.15  # a share of the aim
_FEW = 20  # names of about the same size
_CHEAP = 8  # cases, which are kept in any event: a minor way may be all of some contribution
_WORTHWHILE = 0.5  # the fall in the log of Chernoff's bound that pays for more of them


@lru_cache(maxsize=16)  # `auto` tries several methods that search alike
def ways_to(
    obligors: Obligors, aim: float, seed: int
) -> tuple[list[tuple[Landscape, list[Mode]]], bool]:
    """Each case of the event with its modes, and whether the search can be trusted."""
    searches, trusted = _split_by_names(obligors, aim)
    rng, ways = Draws.pilot(Sobol, seed, 0, 0, "modes").generator(), []
    for search in searches:
        modes, exhausted = search.modes(rng)
        ways.append((search.landscape, modes))
        trusted &= exhausted
    return ways, trusted


def sketches_of(obligors: Obligors, aim: float, seed: int) -> list[list[Mode]]:
    """Two accounts of the ways to an aim. One has a large name's, even if it is too minor to split
    the event by, and the other has those of all sectors."""
    by_name = [case.best_so_far for case in _cases(obligors, aim)[1]]
    return [by_name, [mode for _, modes in ways_to(obligors, aim, seed)[0] for mode in modes]]


def _split_by_names(obligors: Obligors, aim: float) -> tuple[list[Search], bool]:
    """Cases that together make up the event, and whether they leave no name that needs one."""
    whole, cases = _cases(obligors, aim)
    bound = special.logsumexp([case.best_so_far.log_likelihood for case in cases])
    largest = obligors.summed(obligors.loans.units).max()
    pays = whole.best_so_far.log_likelihood - bound >= _WORTHWHILE or largest >= aim
    if not (pays or 1 < len(cases) <= _CHEAP):
        return [whole], len(cases) > 1 or not _is_torn(whole)
    return cases, not any(map(_is_torn, _that_matter(cases)))


def _cases(obligors: Obligors, aim: float) -> tuple[Search, list[Search]]:
    """The whole event, and its parts by the fates of the large names."""
    whole = search_of(obligors, Case.whole(aim))
    cases = [whole]
    while len(cases) < _MAX_CASES:
        waiting = [case for case in _that_matter(cases) if _has_large_name(case)]
        if not waiting:
            break
        parent = max(waiting, key=lambda case: case.best_so_far.log_likelihood)
        name = int(parent.landscape.case.amounts(obligors)[0].argmax())
        cases.remove(parent)
        cases += [search_of(obligors, case) for case in parent.landscape.case.split(obligors, name)]
    return whole, cases


def _that_matter(cases: list[Search]) -> list[Search]:
    best = max(case.best_so_far.log_likelihood for case in cases)
    return [case for case in cases if case.best_so_far.log_likelihood > best - NEGLIGIBLE]


def _has_large_name(search: Search) -> bool:
    case = search.landscape
    largest = case.stakes.max(initial=0)
    return bool(largest >= _LARGE and case.counts[case.stakes >= largest / 2].sum() <= _FEW)


def _is_torn(search: Search) -> bool:
    """Whether the twist strains the small names hard while a large default stays hit or miss."""
    case, mode = search.landscape, search.best_so_far
    variances = case.counts * case.twisted_variances(mode)
    large = case.stakes >= 2 * _LARGE
    strain = mode.twist**2 * variances[~large] @ case.stakes[~large] ** 2
    return bool(strain > 3 and 1e-3 < variances[large].sum() < 1.5)
