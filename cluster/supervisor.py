"""Keeping a cluster at its number of jobs, though they run out of time or are cancelled.

Dask's own `scale` submits once, and counts a job as alive for as long as it has asked for it. The
supervisor has a thread of its own, so that it and the driver never wait for each other.
"""

import logging
import threading
import time
from typing import Any

from .batch import NoAnswer, end_of
from .errors import ClusterLost

_log = logging.getLogger("tailsweep")

_LOOK_EVERY = 0.5  # seconds between looks at the workers
_GRACE = 10.0  # seconds without a worker, in which a job may restart one by itself
_ASK_EVERY = 15.0  # seconds between questions to the queue
_ASK_AT_ONCE = 20  # jobs in one round of questions
_FAILED_STARTS = 3  # in a row and for each job, after which the run stops
_FRUITLESS_ENDS = 5  # likewise, of jobs that had a worker while no task came to an end


class JobSupervisor:
    """Submits the jobs of a `SpecCluster`, and replaces those that end until it is closed."""

    def __init__(self, cluster: Any, jobs: int) -> None:
        self._cluster, self._jobs = cluster, jobs
        self._system = getattr(getattr(cluster, "job_cls", None), "config_name", "")
        self._last_seen: dict[Any, float] = {}
        self._last_asked: dict[Any, float] = {}
        self._next_round = time.monotonic() + _ASK_EVERY
        self._failed_starts, self._last_failure = 0, "its worker was lost at once"
        self._fruitless_ends = 0
        self._queue_answers = True
        self._error: Exception | None = None
        cluster.sync(self._replace, [])
        self._first_id = getattr(next(iter(cluster.workers.values()), None), "job_id", "")
        self._closed = threading.Event()
        self._thread = threading.Thread(
            target=self._supervise, name="tailsweep-supervisor", daemon=True
        )
        self._thread.start()

    def check(self) -> None:
        """Raises ClusterLost if the supervisor has given up."""
        self._note_workers()  # also here, since a slow queue can hold the supervisor's thread up
        if self._error is not None:
            raise ClusterLost(str(self._error)) from self._error

    def note_progress(self) -> None:
        self._fruitless_ends = 0

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _supervise(self) -> None:
        try:
            while not self._closed.wait(_LOOK_EVERY):
                if ended := self._ended():
                    _log.warning("Replacing %d ended job(s).", len(ended))
                    try:
                        self._cluster.sync(self._replace, ended)
                    except (OSError, RuntimeError) as error:  # found again in a later round
                        self._last_failure = " ".join(str(error).split())
                        _log.warning("A job could not be submitted: %s", self._last_failure)
        except Exception as error:
            self._error = error

    def _note_workers(self) -> bool:
        """Whether there are any."""
        workers = list(self._cluster.scheduler_info["workers"].values())
        names = [str(worker["name"]) for worker in workers]
        # A job with several processes names them after itself, with a number.
        working = {*names, *(name.rpartition("-")[0] for name in names)}
        for job in list(self._cluster.worker_spec):
            if str(job) in working:
                if job not in self._last_seen:
                    self._failed_starts = 0
                self._last_seen[job] = time.monotonic()
        return bool(workers)

    def _ended(self) -> list[Any]:
        now, jobs = time.monotonic(), list(self._cluster.worker_spec)
        has_workers = self._note_workers()
        ended = [job for job in jobs if now > self._last_seen.get(job, now) + _GRACE]
        self._fruitless_ends += len(ended)
        if self._fruitless_ends >= _FRUITLESS_ENDS * self._jobs:
            raise ClusterLost(
                f"{self._fruitless_ends} jobs in a row ended without finishing a task. A task must "
                "fit into a job: raise the profile's `walltime` or `memory`, and see the jobs' logs"
            )
        if not ended and now > self._next_round:
            ended = self._ended_unseen([job for job in jobs if job not in self._last_seen])
            self._next_round = time.monotonic() + _ASK_EVERY
        if self._failed_starts >= _FAILED_STARTS * self._jobs and not has_workers:
            raise ClusterLost(
                f"{self._failed_starts} jobs in a row ended before a worker joined (the last: "
                f"{self._last_failure}). See their logs, and check that the nodes can reach this "
                "machine: the profile needs `interface`"
            )
        return ended

    def _ended_unseen(self, jobs: list[Any]) -> list[Any]:
        """Jobs that the queue refused, or that left it before any of their workers joined."""
        ids = {
            job: getattr(each, "job_id", "") for job, each in self._cluster.workers.copy().items()
        }
        refused = [job for job in jobs if ids.get(job) is None]  # or dropped by Dask
        queued = sorted(filter(ids.get, jobs), key=lambda job: self._last_asked.get(job, 0.0))
        ended = []
        try:
            for job in queued[:_ASK_AT_ONCE]:
                self._last_asked[job] = time.monotonic()
                if end := end_of(self._system, ids[job], self._closed):
                    ended.append(job)
                    self._failed_starts, self._last_failure = self._failed_starts + 1, end
            if refused:  # They count only if the queue is up, which any answer shows.
                end_of(self._system, self._first_id, self._closed)
                self._failed_starts += len(refused)
        except NoAnswer as error:
            if self._queue_answers and not self._closed.is_set():
                _log.warning("The jobs are taken to be waiting still, because %s", error)
            self._queue_answers = False
        else:
            self._queue_answers = True
        return [] if self._closed.is_set() else ended + refused

    async def _replace(self, ended: list[Any]) -> None:
        # Some time after a worker is lost, Dask cancels the job that then has its name. Naming
        # the new jobs while the old are still listed keeps it from giving a name twice. Nothing
        # is submitted before the first await, and by then the old jobs are due to go first.
        count = self._jobs + len(ended)
        if hasattr(self._cluster, "job_cls"):
            self._cluster.scale(jobs=count)
        else:
            self._cluster.scale(count)
        await self._cluster.scale_down(ended)  # which raises what a submission did
