"""Counting the evaluations of a user's function, wherever in a run they are made."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Count:
    evaluations: int = 0
    failed: int = 0
    """The points that gave no loss, even when they were tried again."""
    beyond: float = 0.0
    """Of the failed points that were pulled in, take the nearest: the probability as far out."""
    cause: str = ""
    """The error that it would have raised."""

    def __add__(self, other: "Count") -> "Count":
        nearest = max((self.beyond, self.cause), (other.beyond, other.cause))
        return Count(self.evaluations + other.evaluations, self.failed + other.failed, *nearest)


@dataclass
class Counter:
    pulls_in: bool
    """Whether a failure far out is let pass. Whoever asks for that must judge `count.beyond`."""
    count: Count = Count()


_counter: ContextVar[Counter | None] = ContextVar("counter", default=None)


@contextmanager
def counting(pulls_in: bool | None = None) -> Iterator[Counter]:
    """Inside another such block, it counts for that too, and by default pulls in as that does."""
    counter = Counter(may_pull_in() if pulls_in is None else pulls_in)
    token = _counter.set(counter)
    try:
        yield counter
    finally:
        _counter.reset(token)
        record(counter.count)


def record(count: Count) -> None:
    if counter := _counter.get():
        counter.count += count


def may_pull_in() -> bool:
    return (counter := _counter.get()) is not None and counter.pulls_in
