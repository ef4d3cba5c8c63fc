"""Lending parts of a long pilot to idle workers.

The pilot stays one task. It keeps a share of each batch of calls, and gives the rest to workers
that have nothing to do and have built the model. What does not come back in time it computes
itself, so a helper that is lost or fails costs only time.
"""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from ...estimators.arrays import Array
from ...estimators.clock import cpu_seconds, wall_seconds
from ...estimators.counting import Count, counting, may_pull_in, record
from ...estimators.spreading import Spreader

if TYPE_CHECKING:
    from distributed import Client, Future

Result = TypeVar("Result")
Calls = Sequence[tuple[Any, ...]]

# Seconds before a pilot first looks for idle workers, and between looks that find none.
_PATIENCE = {True: 1.0, False: 30.0}  # by whether the driver expected some
_LEAST_SHARE = 0.05  # seconds, beside which sending a share costs little
_ROWS = 32  # shares are multiples of this, so that a row keeps its place in a SIMD register
_TESTED_BATCH = 8 * _ROWS
_LATE = 5.0  # seconds that a finished pilot waits to count what late helpers have evaluated


@dataclass
class _Timing:
    seconds: float = 0.0
    count: int = 0

    @property
    def each(self) -> float:
        return self.seconds / self.count if self.count else math.inf


class Helpers(Spreader):
    """For one model, which is `build(*arguments)` on any worker."""

    def __init__(
        self, model: Any, build: Callable[..., Any], arguments: tuple[Any, ...], spare: bool
    ) -> None:
        self._model, self._pool = model, _Pool(build, arguments, _PATIENCE[spare])
        self._calls, self._rows = defaultdict[Any, _Timing](_Timing), _Timing()
        self._rows_divide: bool | None = None if getattr(model, "vectorized", True) else True
        self.cpu_seconds = 0.0
        """Of the helpers."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()

    @property
    def seconds_per_row(self) -> float:
        return self._rows.each if self._rows.count else 0.0

    def late_count(self) -> Count:
        """Of the shares that were given up and computed here, but that a helper has finished."""
        return self._pool.late_count()

    def each(self, function: Callable[..., Result], model: Any, calls: Calls) -> list[Result]:
        results, timing = list[Result](), self._calls[function]
        while rest := calls[len(results) :]:
            # Where the model itself is what takes the time, its rows make more and evener shares.
            is_open = model is self._model and not self._rows_divide
            workers = self._idle(len(rest), len(rest) * timing.each) if is_open else []
            shares = _divided(rest, len(workers) + 1) if workers else [rest[:1]]
            found, seconds = self._shared(function, model, shares, workers)
            results += found
            timing.seconds, timing.count = timing.seconds + seconds, timing.count + len(shares[0])
        return results

    def by_rows(self, function: Callable[[Any, Array], Array], model: Any, rows: Array) -> Array:
        blocks, timing = range(0, len(rows), _ROWS), self._rows
        is_own = model is self._model
        workers = (
            self._idle(len(blocks), len(rows) * timing.each) if is_own and self._rows_divide else []
        )
        parts = np.split(rows, [share[0] for share in _divided(blocks, len(workers) + 1)[1:]])
        found, seconds = self._shared(function, model, [[(part,)] for part in parts], workers)
        timing.seconds, timing.count = timing.seconds + seconds, timing.count + len(parts[0])
        if is_own and self._rows_divide is None and len(rows) >= _TESTED_BATCH:
            # A function may round differently in a batch of another size, as BLAS does. It is
            # tested with or without idle workers, so that the count does not depend on them.
            ends = slice(_ROWS), slice(blocks[-1], None)
            same = (np.array_equal(function(model, rows[own]), found[0][own]) for own in ends)
            self._rows_divide = all(same)
        return np.concatenate(found) if workers else found[0]

    def _idle(self, parts: int, seconds: float) -> list[str]:
        """For work that would take so long here."""
        wait = seconds / 2 if math.isfinite(seconds) else 0.0
        return self._pool.idle(int(min(parts, seconds / _LEAST_SHARE)) - 1, wait)

    def _shared(
        self, function: Callable[..., Result], model: Any, shares: list[Calls], workers: list[str]
    ) -> tuple[list[Result], float]:
        """The results in order, and the seconds that the first share took here."""
        lent = [self._pool.lend(w, function, s) for w, s in zip(workers, shares[1:], strict=True)]
        began = wall_seconds()
        results = [function(model, *arguments) for arguments in shares[0]]
        took = wall_seconds() - began
        until = time.monotonic() + 2 * took + 1
        for worker, future, share in zip(workers, lent, shares[1:], strict=True):
            found, seconds = self._pool.collect(worker, future, until) or (None, 0.0)
            results += found or [function(model, *arguments) for arguments in share]
            self.cpu_seconds += seconds
        return results, took


class _Pool:
    """The other workers, through a client of this task's own. Nothing here raises."""

    def __init__(self, build: Callable[..., Any], arguments: tuple[Any, ...], patience: float):
        self._build, self._arguments, self._patience = build, arguments, patience
        self._look_at, self._stack = wall_seconds() + patience, ExitStack()
        self._client: Client | None = None
        self._built: dict[str, Future[Any]] = {}
        self._late: list[Future[Any]] = []

    def idle(self, most: int, seconds: float) -> list[str]:
        """A worker for each idle thread, if it has built the model within so many seconds."""
        if most < 1 or wall_seconds() < self._look_at:
            return []
        self._look_at = wall_seconds() + self._patience
        with suppress(Exception):  # such as a process of its own, which is no worker
            client = self._connected()
            busy = client.processing()
            free = {w: threads - len(busy.get(w, ())) for w, threads in client.nthreads().items()}
            workers = [w for w, count in free.items() for _ in range(count)]
            workers.sort(key=lambda worker: worker not in self._built)
            new = {w: self._submit(w, int, []) for w in set(workers[:most]) - self._built.keys()}
            self._built |= new
            until = time.monotonic() + seconds
            for future in new.values():
                with suppress(TimeoutError):
                    future.exception(max(until - time.monotonic(), 1e-3))
            ready = [w for w in workers[:most] if self._built[w].status == "finished"]
            if ready or any(future.status == "pending" for future in self._built.values()):
                self._look_at = 0.0
            return ready
        return []

    def lend(self, worker: str, function: Callable[..., Any], calls: Calls) -> "Future[Any] | None":
        with suppress(Exception):
            return self._submit(worker, function, calls)
        return None

    def collect(
        self, worker: str, future: "Future[Any] | None", until: float
    ) -> tuple[list[Any], float] | None:
        with suppress(Exception):
            assert future is not None
            results, seconds, count = future.result(max(until - time.monotonic(), 0.2))
            record(count)
            return results, seconds
        self._built.pop(worker, None)  # it is ready again once it has answered
        self._late += [future] if future else []
        return None

    def late_count(self) -> Count:
        evaluations, until = 0, time.monotonic() + _LATE
        for future in self._late:
            with suppress(Exception):
                evaluations += future.result(max(until - time.monotonic(), 0.01))[2].evaluations
        return Count(evaluations)

    def close(self) -> None:
        self._built.clear()
        self._late.clear()
        with suppress(Exception):
            self._stack.close()

    def _connected(self) -> "Client":
        from distributed import Client, get_worker

        if self._client is None:
            worker = get_worker()
            options = {"security": worker.security, "set_as_default": False, "timeout": 10}
            client = Client(worker.scheduler.address, **options)
            self._stack.callback(client.close)
            held = [_Share(self._build, [self._arguments])]
            (self._held,) = client.scatter(held, [worker.address], direct=True, hash=False)
            self._client = client
        return self._client

    def _submit(self, worker: str, function: Callable[..., Any], calls: Calls) -> "Future[Any]":
        call, client = _Share(function, calls), self._connected()
        future: Future[Any] = client.submit(
            help_pilot, self._held, call, may_pull_in(), workers=[worker], pure=False
        )
        return future


@dataclass(frozen=True, eq=False)
class _Share:
    function: Callable[..., Any]
    each: Calls


def help_pilot(build: _Share, call: _Share, pulls_in: bool) -> tuple[list[Any], float, Count]:
    model, began = build.function(*build.each[0]), cpu_seconds()
    with counting(pulls_in) as counter:
        results = [call.function(model, *arguments) for arguments in call.each]
    return results, cpu_seconds() - began, counter.count


def _divided(items: Sequence[Result], count: int) -> list[Sequence[Result]]:
    ends = (len(items) * k // count for k in range(count + 1))
    return [items[start:stop] for start, stop in itertools.pairwise(ends)]
