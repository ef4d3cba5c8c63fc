"""How replications are cut into tasks. `store.tree` says why that changes no digit."""

import itertools

from ..store.tails import Span
from ..store.tree import Tree

# In seconds. A task costs the driver and the scheduler some 3 ms, and a long one is more to lose.
SHORT_TASK = 0.1  # while there are workers to spare
USUAL_TASK = 1.0
_LONGEST_TASK = 20.0
_LONG_BRANCH = 2.0  # is stored stage by stage
_MOST_CUTS = 64  # of one replication, which bounds the tails that are merged at once
_MOST_KEPT = 8192  # samples of a task that keeps them


def missing(
    tree: Tree,
    wanted: Span,
    work: int,
    stages: int = 1,
    shortest: float = SHORT_TASK,
    keeps_samples: bool = False,
) -> list[Span]:
    """The tasks that would complete a span, at `work` ns a sample. Short replications share one."""
    longest = 0 if stages > 1 else _LONGEST_TASK * 1e9 / work  # a task for each branch
    longest = max(longest, 2 * len(wanted.samples) / _MOST_CUTS)
    shared = shortest * 1e9 / work * (stages == 1)
    if keeps_samples:
        longest, shared = min(longest, _MOST_KEPT), min(shared, _MOST_KEPT)
    gaps: dict[range, list[int]] = {}
    for replication in wanted.replications:
        for samples in tree.gaps(replication, wanted.samples, longest):
            gaps.setdefault(samples, []).append(replication)
    spans = []
    for samples, replications in gaps.items():
        most = max(int(shared // len(samples)), 1)
        for _, run in itertools.groupby(enumerate(replications), lambda at: at[1] - at[0]):
            numbers = [number for _, number in run]
            for start in range(numbers[0], numbers[-1] + 1, most):
                spans.append(Span(range(start, min(start + most, numbers[-1] + 1)), samples))
    return spans


def is_long_branch(tree: Tree, span: Span, work: int, stages: int) -> bool:
    single = stages > 1 and tree.halves(span.samples) is None
    return single and span.size * work > _LONG_BRANCH * 1e9
