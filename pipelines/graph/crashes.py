"""Finding out why a task kills its workers, and what to record of a task that failed."""

import traceback
from collections.abc import Callable
from typing import Any

import dask.config
from distributed import KilledWorker, get_worker

from ..isolation import Crash, isolated
from ..store.contents import Failure


def in_own_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """On a worker. The process may take as much memory as a nanny allows the worker."""
    worker, share = get_worker(), dask.config.get("distributed.worker.memory.terminate")
    limit = worker.memory_manager.memory_limit if worker.nanny else None
    return isolated(function, *arguments, memory_limit=share * limit if share and limit else None)


def failure_of(error: BaseException) -> Failure:
    killer = "KilledWorker: its task killed the workers that ran it."
    if isinstance(error, Crash):
        return Failure(f"{killer} In a process of its own it {error}", error.stack)
    if isinstance(error, KilledWorker):
        return Failure(
            "KilledWorker: every worker that ran its task was lost, even with the task in a "
            "process of its own. The batch system may be ending the jobs: see their logs, and "
            "their limits on time and memory.",
            str(error),
        )
    return Failure(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))
