"""A client, and the workers on it that are fit for work."""

import asyncio
import concurrent.futures
import logging
import pkgutil
import platform
import time
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple, TypeVar

from distributed import Client, Future

from .. import __version__
from .errors import ClusterError, ClusterLost
from .python import other_python, python_mismatch
from .supervisor import JobSupervisor

Value = TypeVar("Value")

_log = logging.getLogger("tailsweep")

# Asked through the standard library, which answers even where tailsweep is missing.
_VERSION = "tailsweep:__version__"
_SAY_WAITING_AFTER = 10.0  # seconds
_QUIET = 30.0  # seconds without a result, after which the workers may all be paused
_ANSWER_WITHIN = 10.0  # seconds, after which the run goes on without a new worker's answer


class Fetched(NamedTuple):
    future: Future[Any]
    result: Any
    error: BaseException | None


class _Versions(NamedTuple):
    tailsweep: str | None
    python: str


class Connection:
    """Raises ClusterError if the scheduler or a worker lacks this version of tailsweep."""

    def __init__(self, client: Client, supervisor: JobSupervisor | None = None) -> None:
        self.client, self._supervisor = client, supervisor
        self._asked: dict[str, concurrent.futures.Future[_Versions | None]] = {}
        self._same_python = self._had_workers = False
        self._demand: Future[Any] | None = None
        self._say_waiting_at = time.monotonic() + _SAY_WAITING_AFTER
        self._look_for_pauses_at = time.monotonic() + _QUIET
        if client.status != "running" or client.asynchronous:
            raise ClusterError("The client must be open, and not asynchronous.")
        try:
            version = client.run_on_scheduler(pkgutil.resolve_name, _VERSION)
        except (ImportError, AttributeError):
            version = None
        # The scheduler unpickles some of what it passes on, so it needs the package too.
        _require_version({"the scheduler": version})
        self._threads()

    def require_same_python(self) -> None:
        """Raise ClusterError for a worker on another version of Python, now or when it joins."""
        if not self._same_python:
            self._same_python = True
            self._threads()

    def tend(self) -> int:
        """Check workers that are new, ask for one if there is none, and count their threads."""
        threads = self._threads()
        if self._supervisor is not None:
            self._supervisor.check()
        if threads:
            self._report_pauses()
            self._say_waiting_at, self._had_workers = time.monotonic() + _SAY_WAITING_AFTER, True
            return threads
        # An adaptive cluster starts a worker only for a task, and keeps it while it holds the
        # result. This task is safe on a worker that has not been checked.
        if self._demand is None or self._demand.done():
            self._demand = self.client.submit(int, pure=False)
        if time.monotonic() > self._say_waiting_at:
            self._say_waiting_at = float("inf")
            lost = ". Those that it had are gone: if none comes back, see their logs."
            address = self.client.scheduler_info()["address"]
            _log.warning("Waiting for workers to join %s%s", address, lost * self._had_workers)
        return 0

    def fetch(self, future: Future[Any], then: Callable[[Fetched], None], empty: type) -> None:
        """Call `then` from the client's thread, once the result is here or the task has failed.

        The driver must not wait for one result. If its worker is lost after the task has ended,
        it comes only when another has computed it again. A result of the type `empty` is made here.
        """

        async def fetch() -> None:
            try:
                await future.exception(asynchronous=True)
                if future.status == "finished" and future.type is empty:
                    result = empty()
                else:
                    result = await self.client.gather(future, asynchronous=True)
            except BaseException as error:
                then(Fetched(future, None, error))
            else:
                then(Fetched(future, result, None))
            self._look_for_pauses_at = time.monotonic() + _QUIET
            if self._supervisor is not None:
                self._supervisor.note_progress()

        self._start(fetch())

    def close(self) -> None:
        """Let an adaptive cluster shrink. The client stays open."""
        if self._demand is not None:
            self._demand.release()

    def _report_pauses(self) -> None:
        """Dask gives no task to a worker that is short of memory, and waits for it to free some."""
        if time.monotonic() < self._look_for_pauses_at:
            return
        self._look_for_pauses_at = time.monotonic() + _QUIET
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        if {worker["status"] for worker in workers} == {"paused"}:
            self._look_for_pauses_at = float("inf")
            _log.warning(
                "Every worker is paused, being near its limit of memory, and the run waits. "
                "Give the workers more memory, or restart them."
            )

    def _threads(self) -> int:
        """Of the workers that are known to be fit. Raises ClusterError if one is not."""
        try:
            threads: dict[str, int] = self.client.nthreads()
            new = {w: self._start(self._ask(w)) for w in threads if w not in self._asked}
            concurrent.futures.wait(new.values(), _ANSWER_WITHIN)
            asked = {worker: self._asked.get(worker) or new[worker] for worker in threads}
            answers = {worker: each.result() for worker, each in asked.items() if each.done()}
        except Exception as error:
            raise ClusterLost(f"The scheduler stopped answering: {error}") from error
        self._asked = {w: each for w, each in asked.items() if answers.get(w, True) is not None}
        known = {worker: answer for worker, answer in answers.items() if answer is not None}
        _require_version({worker: answer.tailsweep for worker, answer in known.items()})
        if self._same_python and (
            faults := [
                f"{worker} has Python {answer.python}"
                for worker, answer in known.items()
                if other_python(answer.python)
            ]
        ):
            raise python_mismatch(platform.python_version(), _some(faults))
        return sum(threads[worker] for worker in known)

    async def _ask(self, worker: str) -> _Versions | None:
        """A worker that is just leaving does not answer."""

        async def run(*call: Any) -> Any:
            answers = self.client.run(*call, workers=[worker], on_error="return", asynchronous=True)
            return (await answers)[worker]

        version = await run(pkgutil.resolve_name, _VERSION)
        if not isinstance(version, str | ImportError | AttributeError):
            return None
        if not isinstance(python := await run(platform.python_version), str):
            return None
        return _Versions(version if isinstance(version, str) else None, python)

    def _start(self, work: Coroutine[Any, Any, Value]) -> concurrent.futures.Future[Value]:
        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(work, loop.asyncio_loop)


def _require_version(versions: dict[str, str | None]) -> None:
    faults = [
        f"{who} has tailsweep {version}" if version else f"{who} lacks tailsweep"
        for who, version in versions.items()
        if version != __version__
    ]
    if faults:
        raise ClusterError(
            f"This is tailsweep {__version__}, but {_some(faults)}. "
            "Install the same version everywhere."
        )


def _some(faults: list[str]) -> str:
    return "; ".join(faults[:10]) + (f"; and {len(faults) - 10} more" if len(faults) > 10 else "")
