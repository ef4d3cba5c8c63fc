"""Running jobs on a Dask client, with a bounded number of tasks in flight."""

import math
import queue
import time
import traceback
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

from distributed import Future, KilledWorker

from ...cluster import ClusterLost
from ...cluster.connection import Connection
from ..store.contents import Failure
from . import tasks
from .job import Task, Work

_PER_THREAD = 3  # tasks in flight: enough that no worker waits for the driver
_LOOK_EVERY = 1.0  # seconds between looks at the size of the cluster


@dataclass(eq=False)
class _Running:
    job: Work
    steps: Iterator[list[Task]]
    waiting: deque[Task] = field(default_factory=deque)
    futures: set[Future[Any]] = field(default_factory=set)
    shared: set[str] = field(default_factory=set)


def dispatch(jobs: Iterable[Work], connection: Connection) -> None:
    """Finish every job, or record why it failed."""
    dispatcher = _Dispatcher(connection)
    # When a worker dies, Dask suspects every task that it had been given. So a job whose task
    # seems to kill workers is set aside, and fails only if that happens with no other job running.
    for suspect, _ in dispatcher.run(jobs):
        for job, error in dispatcher.run([suspect]):
            cause = f"its task {error.task!r} killed the workers that ran it; is memory short?"
            job.fail(Failure(f"KilledWorker: {cause}", str(error)))


class _Dispatcher:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._window, self._looked = 0, -math.inf
        self._open: list[_Running] = []
        self._flying: dict[Future[Any], tuple[_Running, Task]] = {}
        self._landed: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._held: dict[str, Future[Any]] = {}
        self._users: Counter[str] = Counter()

    def run(self, jobs: Iterable[Work]) -> list[tuple[Work, KilledWorker]]:
        """Return the jobs that lost too many workers."""
        unopened, suspects = iter(jobs), []
        try:
            while self._fill(unopened):
                try:
                    future = self._landed.get(timeout=_LOOK_EVERY)
                except queue.Empty:
                    continue
                if future not in self._flying:  # its job has been given up
                    continue
                running, task = self._flying.pop(future)
                running.futures.remove(future)
                try:
                    result = future.result()
                except KilledWorker as error:
                    suspects.append((running.job, error))
                    self._close(running)
                except CancelledError as error:
                    raise ClusterLost(f"The cluster cancelled a task: {error}") from None
                except Exception as error:
                    if future.status != "error":  # not the task's own, but the connection's
                        raise ClusterLost(f"The cluster stopped answering: {error}") from error
                    self._fail(running, error)
                else:
                    if following := task.keep(result):
                        running.waiting.appendleft(following)
                    self._step(running)
                finally:
                    future.release()
        finally:
            for running in list(self._open):
                self._close(running)
        return suspects

    def _fill(self, unopened: Iterator[Work]) -> bool:
        """Submit tasks, of the oldest jobs first. False when there is nothing left to wait for."""
        if time.monotonic() > self._looked + _LOOK_EVERY:
            self._window, self._looked = _PER_THREAD * self._connection.tend(), time.monotonic()
        while len(self._flying) < self._window:
            if running := next((running for running in self._open if running.waiting), None):
                self._submit(running, running.waiting.popleft())
            elif job := next(unopened, None):
                self._open.append(_Running(job, job.steps()))
                self._step(self._open[-1])
            else:
                return bool(self._flying)
        return True

    def _step(self, running: _Running) -> None:
        """If a job's tasks are all done, ask it for more."""
        if running.waiting or running.futures:
            return
        try:
            running.waiting.extend(next(filter(None, running.steps), ()))
        except (ArithmeticError, ValueError) as error:  # in the merge; the store's errors pass
            self._fail(running, error)
        else:
            if not running.waiting:
                self._close(running)

    def _submit(self, running: _Running, task: Task) -> None:
        for key, value in task.shared.items():
            if key not in self._held:
                self._held[key] = self._send(f"{key}-{uuid.uuid4().hex[:8]}", tasks.hold, value)
            if key not in running.shared:
                running.shared.add(key)
                self._users[key] += 1
        shared = (self._held[key] for key in task.shared)
        key = f"{task.function.__name__}-{uuid.uuid4().hex}"
        future = self._send(key, task.function, *shared, *task.arguments)
        self._flying[future] = running, task
        running.futures.add(future)
        future.add_done_callback(self._landed.put)

    def _send(self, key: str, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future: Future[Any] = self._connection.client.submit(function, *arguments, key=key)
        return future

    def _fail(self, running: _Running, error: Exception) -> None:
        self._close(running)
        details = "".join(traceback.format_exception(error))
        running.job.fail(Failure(f"{type(error).__name__}: {error}", details))

    def _close(self, running: _Running) -> None:
        """Drop a job's tasks, and the shared values of jobs before it that nothing uses now."""
        self._open.remove(running)
        for future in running.futures:
            del self._flying[future]
            future.release()
        # Its own stay a little longer, because the next job often has the same inputs.
        for key in [key for key in self._held if not self._users[key]]:
            del self._users[key]
            self._held.pop(key).release()
        self._users.subtract(running.shared)
