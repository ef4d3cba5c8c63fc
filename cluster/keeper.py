"""Keeping a cluster at its number of jobs, though they run out of time or are cancelled.

Dask's own `scale` submits once, and counts a job as alive for as long as it has asked for it.
"""

import logging
import subprocess
import time
from typing import Any

from .errors import ClusterLost

_log = logging.getLogger("tailsweep")

_GRACE = 10.0  # seconds without a worker, in which a job may restart one by itself
_ASK_EVERY = 15.0  # seconds between questions to the queue
_ASK_AT_ONCE = 20  # jobs in one round of questions
_STILLBORN_ROUNDS = 3

# Each prints something and succeeds for as long as the queue knows the job.
_QUESTIONS = {
    "slurm": ["squeue", "--noheader", "--jobs"],
    "pbs": ["qstat"],
    "sge": ["qstat", "-j"],
    "lsf": ["bjobs"],
}


class Keeper:
    def __init__(self, cluster: Any, jobs: int) -> None:
        self._cluster, self._jobs = cluster, jobs
        self._last_seen: dict[Any, float] = {}
        self._last_asked: dict[Any, float] = {}
        self._next_round = time.monotonic() + _ASK_EVERY
        self._stillborn = 0
        cluster.sync(self._replace, [])

    def tend(self) -> None:
        now, jobs = time.monotonic(), list(self._cluster.worker_spec)
        workers = list(self._cluster.scheduler_info["workers"].values())
        names = [str(worker["name"]) for worker in workers]
        # A job with several processes names them after itself, with a number.
        working = {*names, *(name.rpartition("-")[0] for name in names)}
        for job in jobs:
            if str(job) in working:
                if job not in self._last_seen:
                    self._stillborn = 0
                self._last_seen[job] = now
        ended = [job for job in jobs if now > self._last_seen.get(job, now) + _GRACE]
        ended += self._ended_unseen([job for job in jobs if job not in self._last_seen], now)
        if self._stillborn >= _STILLBORN_ROUNDS * self._jobs and not names:
            raise ClusterLost(
                f"{self._stillborn} jobs in a row ended before a worker joined. See their logs, "
                "and check that the nodes can reach this machine: the profile needs `interface`"
            )
        for job in ended:
            self._last_seen.pop(job, None)
        if ended or len(jobs) < self._jobs:
            _log.warning("Replacing %d ended job(s).", len(ended) or self._jobs - len(jobs))
            try:
                self._cluster.sync(self._replace, ended)
            except (OSError, RuntimeError) as error:  # a busy queue: found again in a later round
                _log.warning("A job could not be submitted: %s", error)

    def _ended_unseen(self, jobs: list[Any], now: float) -> list[Any]:
        """Jobs that left the queue before any of their workers joined."""
        if now < self._next_round:
            return []
        self._next_round = now + _ASK_EVERY
        due = sorted(jobs, key=lambda job: self._last_asked.get(job, 0.0))[:_ASK_AT_ONCE]
        self._last_asked.update(dict.fromkeys(due, now))
        ended = [job for job in due if _has_left_queue(self._cluster.workers.get(job))]
        self._stillborn += len(ended)
        return ended

    async def _replace(self, ended: list[Any]) -> None:
        await self._cluster.scale_down(ended)
        if hasattr(self._cluster, "job_cls"):
            self._cluster.scale(jobs=self._jobs)
        else:
            self._cluster.scale(self._jobs)
        await self._cluster  # which raises what the submission did


def _has_left_queue(job: Any) -> bool:
    question = _QUESTIONS.get(getattr(job, "config_name", ""))
    if question is None:
        return False
    if job.job_id is None:  # its submission failed
        return True
    try:
        answer = subprocess.run(
            [*question, job.job_id], capture_output=True, timeout=10, check=False
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return answer.returncode != 0 or not answer.stdout.strip()
