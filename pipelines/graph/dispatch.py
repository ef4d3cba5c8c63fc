"""Running jobs on a Dask client, with a bounded number of tasks in flight."""

import math
import queue
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from typing import Any

from distributed import Future, KilledWorker

from ...cluster import ClusterError, ClusterLost
from ...cluster.connection import Connection, Fetched
from ..isolation import Crash
from . import tasks
from .access import Gateway, with_store
from .crashes import failure_of, in_own_process
from .work import Supply, Task, Work, in_turn

_PER_THREAD = 3  # tasks in flight: enough that no worker waits for the driver
_LOOK_EVERY = 1.0  # seconds between looks at the size of the cluster


@dataclass(eq=False)
class _Running:
    job: Work
    steps: Iterator[list[Task]]
    waiting: deque[Task] = field(default_factory=deque)
    futures: set[Future[Any]] = field(default_factory=set)
    shared: set[str] = field(default_factory=set)


class _Suspected(Task):
    """A task whose workers died. It runs once more, in a process of its own on a worker.

    Dask suspects every task that a dead worker had been given, and knows no cause. That process
    shows whether this one is at fault, and how.
    """


def dispatch(supply: Supply, connection: Connection, gateway: Gateway | None = None) -> None:
    """Finish all work, or record why it failed. Tasks that use the store need the `gateway`."""
    # A task can be killed for the memory that others took, or with a worker that another crashed.
    # So its job is set aside, and fails only if that happens with no other job running.
    while suspects := _Dispatcher(connection, gateway).run(supply):
        for suspect, _ in suspects:
            alone = _Dispatcher(connection, gateway, suspect_all=True)
            for job, error in alone.run(in_turn([suspect])):
                job.fail(failure_of(error))


class _Dispatcher:
    def __init__(
        self, connection: Connection, gateway: Gateway | None, suspect_all: bool = False
    ) -> None:
        self._connection, self._gateway, self._suspect_all = connection, gateway, suspect_all
        self._threads, self._looked = 0, -math.inf
        self._open: list[_Running] = []
        self._flying: dict[Future[Any], tuple[_Running, Task]] = {}
        self._landed: queue.SimpleQueue[Fetched] = queue.SimpleQueue()
        self._held: dict[str, Future[Any]] = {}
        self._users: Counter[str] = Counter()

    def run(self, supply: Supply) -> list[tuple[Work, KilledWorker | Crash]]:
        """Return the jobs whose tasks were killed from outside."""
        suspects = []
        try:
            while self._fill(supply):
                try:
                    future, result, error = self._landed.get(timeout=_LOOK_EVERY)
                except queue.Empty:
                    continue
                if future not in self._flying:  # its job has been given up
                    continue
                running, task = self._flying.pop(future)
                running.futures.remove(future)
                raised = future.status == "error"
                future.release()
                if error is None:
                    if following := self._keep(task, result):
                        running.waiting.appendleft(following)
                    self._step(running)
                elif isinstance(error, CancelledError):
                    raise ClusterLost(f"The cluster cancelled a task: {error}")
                elif not raised:  # not the task's own, but the connection's
                    raise ClusterLost(f"The cluster stopped answering: {error}") from error
                elif isinstance(error, KilledWorker) and not isinstance(task, _Suspected):
                    running.waiting.appendleft(_Suspected(**vars(task)))
                elif isinstance(error, KilledWorker) or (isinstance(error, Crash) and error.killed):
                    suspects.append((running.job, error))
                    self._close(running)
                else:
                    self._fail(running, error)
        finally:
            for running in list(self._open):
                self._close(running)
            for held in self._held.values():
                held.release()
        return suspects

    def _fill(self, supply: Supply) -> bool:
        """Submit tasks, of the oldest jobs first. False when there is nothing left to wait for."""
        if time.monotonic() > self._looked + _LOOK_EVERY:
            self._threads, self._looked = self._connection.tend(), time.monotonic()
        while len(self._flying) < _PER_THREAD * self._threads or not self._open:
            if running := next((running for running in self._open if running.waiting), None):
                self._submit(running, running.waiting.popleft())
            elif job := supply(max(self._threads, 1)):
                self._open.append(_Running(job, job.steps()))
                self._step(self._open[-1])
            else:
                break
        return bool(self._open)

    def _step(self, running: _Running) -> None:
        """If a job's tasks are all done, ask it for more."""
        if running.waiting or running.futures:
            return
        try:
            running.waiting.extend(next(filter(None, running.steps), ()))
        except (ArithmeticError, ValueError) as error:  # the store's errors pass
            self._fail(running, error)
        else:
            if not running.waiting:
                self._close(running)

    def _submit(self, running: _Running, task: Task) -> None:
        if self._suspect_all:
            task = _Suspected(**vars(task))
        for key, value in task.shared.items():
            if key not in self._held or self._held[key].status == "error":  # with its workers
                self._held[key] = self._send(f"{key}-{uuid.uuid4().hex[:8]}", tasks.hold, value)
            if key not in running.shared:
                running.shared.add(key)
                self._users[key] += 1
        shared = (self._held[key] for key in task.shared)
        key = f"{task.function.__name__}-{uuid.uuid4().hex}"
        call: tuple[Any, ...] = (task.function,)
        if self._gateway and task.reads is not None:
            call = with_store, self._gateway.request(task), *call
        if isinstance(task, _Suspected):
            call = in_own_process, *call
        future = self._send(key, *call, *shared, *task.arguments)
        self._flying[future] = running, task
        running.futures.add(future)
        self._connection.fetch(future, self._landed.put)

    def _keep(self, task: Task, result: Any) -> Task | None:
        if not self._gateway or task.reads is None:
            return task.keep(result)
        self._gateway.receive(task, result)
        return task.keep(result.result) if result.has_run else replace(task, relayed=True)

    def _send(self, key: str, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future: Future[Any] = self._connection.client.submit(function, *arguments, key=key)
        return future

    def _fail(self, running: _Running, error: BaseException) -> None:
        self._connection.tend()  # a worker that has just joined may be unfit, and not the job
        if isinstance(error, ClusterError):
            raise error
        self._close(running)
        running.job.fail(failure_of(error))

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
