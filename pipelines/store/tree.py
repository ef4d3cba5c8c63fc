"""The samples of a replication as a fixed binary tree, of which a task computes a node.

Sums follow the tree wherever they are taken, so no way of cutting changes a digit, and whatever
nodes are stored can be used.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from ...estimators.measures import Tail
from ...estimators.measures.tail import first_half
from ...estimators.methods import LEAF, Runs
from .tails import Piece, Span


class Tree:
    """The nodes that some spans hold, for replications whose n starts at `first_n` and doubles."""

    def __init__(self, first_n: int, spans: Iterable[Span] = ()) -> None:
        self._first_n = first_n
        self._nodes: defaultdict[int, dict[range, Span]] = defaultdict(dict)
        for span in sorted(spans, key=lambda span: len(span.replications)):  # the widest stays
            for replication in span.replications:
                self._nodes[replication][span.samples] = span

    def halves(self, samples: range) -> tuple[range, range] | None:
        if samples.start == 0 and len(samples) > self._first_n:
            middle = len(samples) // 2
        elif len(samples) > LEAF:
            middle = first_half(len(samples))
        else:
            return None
        return samples[:middle], samples[middle:]

    def gaps(self, replication: int, samples: range, longest: float) -> Iterator[range]:
        """The nodes that would complete one, each at most so long unless it is a leaf."""
        nodes, halves = self._nodes[replication], self.halves(samples)
        if samples in nodes:
            return
        if halves and (len(samples) > longest or any(node.start in samples for node in nodes)):
            inner = [gap for half in halves for gap in self.gaps(replication, half, longest)]
            if tuple(inner) != halves or len(samples) > longest:
                yield from inner
                return
        yield samples

    def is_complete(self, wanted: Span) -> bool:
        samples = wanted.samples
        return not any(any(self.gaps(k, samples, len(samples))) for k in wanted.replications)

    def cover(self, replication: int, samples: range) -> list[Span]:
        """The spans that make up a node that is complete, in the order of their samples."""
        if span := self._nodes[replication].get(samples):
            return [span]
        halves = self.halves(samples) or ()
        return [span for half in halves for span in self.cover(replication, half)]

    def used(self, wanted: Span) -> list[Span]:
        each = (span for k in wanted.replications for span in self.cover(k, wanted.samples))
        return list(dict.fromkeys(each))

    def sum(
        self, replication: int, samples: range, pieces: Mapping[Span, Piece], runs: Runs
    ) -> tuple[Tail, float]:
        """The tail of a node that is complete, and the CPU time that it took."""
        if span := self._nodes[replication].get(samples):
            seconds = pieces[span].cpu_seconds[replication - span.replications.start]
            return pieces[span].tail(replication, runs.edges), seconds
        halves = self.halves(samples) or ()
        first, second = (self.sum(replication, half, pieces, runs) for half in halves)
        return runs.settled(first[0] + second[0], samples.start), first[1] + second[1]
