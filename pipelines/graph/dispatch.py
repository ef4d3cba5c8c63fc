"""Running jobs on a Dask client, with a bounded number of tasks in flight."""

import math
import queue
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from typing import Any

from distributed import Future, KilledWorker

from ...cluster import ClusterError, ClusterLost
from ...cluster.connection import Connection, Fetched
from ..isolation import Crash
from .access import Gateway, Stored, with_store
from .crashes import failure_of, in_own_process
from .sending import Call, Sender
from .work import Supply, Task, Work, in_turn

_PER_THREAD = 3  # tasks in flight: enough that no worker waits for the driver
_PER_MESSAGE = 1 / 8  # tasks for each thread, which are submitted together
_LOOK_EVERY = 1.0  # seconds between looks at the size of the cluster


@dataclass(eq=False)
class _Running:
    job: Work
    steps: Iterator[list[Task]]
    waiting: deque[Task] = field(default_factory=deque)
    flying: int = 0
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
        self._sender = Sender(connection.client)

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
                running.flying -= 1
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
            self._sender.close()
        return suspects

    def _fill(self, supply: Supply) -> bool:
        """Submit tasks, of the oldest jobs first. False when there is nothing left to wait for."""
        if time.monotonic() > self._looked + _LOOK_EVERY:
            self._threads, self._looked = self._connection.tend(), time.monotonic()
        room, taken = _PER_THREAD * self._threads - len(self._flying), list[tuple[_Running, Task]]()
        if room < _PER_MESSAGE * self._threads:
            return True
        while len(taken) < room or not self._open:
            if running := next((running for running in self._open if running.waiting), None):
                taken.append((running, running.waiting.popleft()))
                running.flying += 1
            elif job := supply(max(self._threads, 1)):
                self._open.append(_Running(job, job.steps()))
                self._step(self._open[-1])
            else:
                break
        if taken:
            self._submit(taken)
        return bool(self._open)

    def _step(self, running: _Running) -> None:
        """If a job's tasks are all done, ask it for more."""
        if running.waiting or running.flying:
            return
        try:
            running.waiting.extend(next(filter(None, running.steps), ()))
        except (ArithmeticError, ValueError) as error:  # the store's errors pass
            self._fail(running, error)
        else:
            if not running.waiting:
                self._close(running)

    def _submit(self, taken: list[tuple[_Running, Task]]) -> None:
        if self._suspect_all:
            taken = [(running, _Suspected(**vars(task))) for running, task in taken]
        for running, task in taken:
            self._sender.use(new := task.shared.keys() - running.shared)
            running.shared |= new
        futures = self._sender.send([self._call(task) for _, task in taken])
        self._flying.update(zip(futures, taken, strict=True))
        for future in futures:
            self._connection.fetch(future, self._landed.put, Stored)

    def _call(self, task: Task) -> Call:
        before: tuple[Any, ...] = (task.function,)
        if self._gateway and task.reads is not None:
            before = with_store, self._gateway.request(task), *before
        if isinstance(task, _Suspected):
            before = in_own_process, *before
        return Call(task.function.__name__, before, task.shared, task.arguments)

    def _keep(self, task: Task, result: Any) -> Task | None:
        if not self._gateway or task.reads is None:
            return task.keep(result)
        self._gateway.receive(task, result)
        return task.keep(result.result) if result.has_run else replace(task, relayed=True)

    def _fail(self, running: _Running, error: BaseException) -> None:
        self._connection.tend()  # a worker that has just joined may be unfit, and not the job
        if isinstance(error, ClusterError):
            raise error
        self._close(running)
        running.job.fail(failure_of(error))

    def _close(self, running: _Running) -> None:
        """Drop a job's tasks."""
        self._open.remove(running)
        if running.flying:
            for future in [key for key, (owner, _) in self._flying.items() if owner is running]:
                del self._flying[future]
                future.release()
        self._sender.release(running.shared)
