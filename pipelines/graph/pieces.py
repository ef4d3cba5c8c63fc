"""How replications are cut into tasks, and put together again.

The samples of a replication form a fixed binary tree, and a task computes a node of it. Sums follow
the tree wherever they are taken, so no way of cutting changes a digit, and whatever nodes are
stored can be used.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator

from ...estimators.arrays import Vector
from ...estimators.measures import Tail
from ...estimators.measures.tail import first_half
from ...estimators.methods import LEAF
from ..store.contents import Pilot
from ..store.tails import Piece, Span

# In nanoseconds of a model's `work`. A task costs the driver and the scheduler some 10 ms, and a
# long one is more to lose.
_SHORTEST_TASK, _LONGEST_TASK = 0.1e9, 20e9
_LONG_BRANCH = 2e9  # is stored stage by stage
_MOST_CUTS = 64  # of one replication, which bounds the tails that the driver holds


class Tree:
    """The nodes at hand, for replications whose n starts at `first_n` and may double."""

    def __init__(self, first_n: int, work: int, stages: int = 1) -> None:
        self._first_n, self._work, self._stages = first_n, work, stages
        self._nodes: defaultdict[int, dict[range, Piece]] = defaultdict(dict)

    def add(self, piece: Piece) -> None:
        for replication in piece.span.replications:
            self._nodes[replication][piece.span.samples] = piece

    def has(self, span: Span) -> bool:
        return all(span.samples in self._nodes[replication] for replication in span.replications)

    def missing(self, wanted: Span) -> list[Span]:
        """The tasks that would complete a span. Short replications share one."""
        longest = 0 if self._stages > 1 else _LONGEST_TASK / self._work  # a task for each branch
        longest = max(longest, 2 * len(wanted.samples) / _MOST_CUTS)
        gaps: dict[range, list[int]] = {}
        for replication in wanted.replications:
            for samples in self._gaps(replication, wanted.samples, longest):
                gaps.setdefault(samples, []).append(replication)
        spans = []
        for samples, replications in gaps.items():
            most = max(int(_SHORTEST_TASK // (len(samples) * self._work)) * (self._stages == 1), 1)
            for _, run in itertools.groupby(enumerate(replications), lambda at: at[1] - at[0]):
                numbers = [number for _, number in run]
                for start in range(numbers[0], numbers[-1] + 1, most):
                    spans.append(Span(range(start, min(start + most, numbers[-1] + 1)), samples))
        return spans

    def is_long_branch(self, span: Span) -> bool:
        single = self._stages > 1 and self._halves(span.samples) is None
        return single and span.size * self._work > _LONG_BRANCH

    def merged(self, wanted: Span, pilot: Pilot) -> Piece:
        """The whole of a span, which then replaces its parts."""
        edges = pilot.edges
        sums = [self._sum(number, wanted.samples, edges) for number in wanted.replications]
        tails, seconds = [tail for tail, _ in sums], [cpu for _, cpu in sums]
        self._nodes.clear()
        self.add(piece := Piece.of(wanted, tails, seconds))
        return piece

    def _halves(self, samples: range) -> tuple[range, range] | None:
        if samples.start == 0 and len(samples) > self._first_n:
            middle = len(samples) // 2
        elif len(samples) > LEAF:
            middle = first_half(len(samples))
        else:
            return None
        return samples[:middle], samples[middle:]

    def _gaps(self, replication: int, samples: range, longest: float) -> Iterator[range]:
        nodes, halves = self._nodes[replication], self._halves(samples)
        if samples in nodes:
            return
        if halves and (len(samples) > longest or any(node.start in samples for node in nodes)):
            inner = [gap for half in halves for gap in self._gaps(replication, half, longest)]
            if tuple(inner) != halves or len(samples) > longest:
                yield from inner
                return
        yield samples

    def _sum(self, replication: int, samples: range, edges: Vector) -> tuple[Tail, float]:
        if piece := self._nodes[replication].get(samples):
            seconds = piece.cpu_seconds[replication - piece.span.replications.start]
            return piece.tail(replication, edges), seconds
        first, second = (
            self._sum(replication, half, edges) for half in self._halves(samples) or ()
        )
        return first[0] + second[0], first[1] + second[1]
