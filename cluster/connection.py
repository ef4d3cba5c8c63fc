"""A client, and the workers on it that are fit for work."""

import logging
import pkgutil
import time

from distributed import Client

from .. import __version__
from .errors import ClusterError, ClusterLost
from .keeper import Keeper

_log = logging.getLogger("tailsweep")

# Asked through the standard library, which answers even where tailsweep is missing.
_VERSION = "tailsweep:__version__"
_SAY_WAITING_AFTER = 10.0  # seconds


class Connection:
    """Raises ClusterError if the scheduler or a worker lacks this version of tailsweep."""

    def __init__(self, client: Client, keeper: Keeper | None = None) -> None:
        self.client, self._keeper = client, keeper
        self._fit: set[str] = set()
        self._say_waiting_at = time.monotonic() + _SAY_WAITING_AFTER
        if client.status != "running" or client.asynchronous:
            raise ClusterError("The client must be open, and not asynchronous.")
        try:
            answer: object = client.run_on_scheduler(pkgutil.resolve_name, _VERSION)
        except (ImportError, AttributeError) as error:
            answer = error
        # The scheduler unpickles the tasks that it passes on, so it needs the package too.
        _require_version({"the scheduler": answer} | self._ask(set(client.nthreads())))

    def tend(self) -> int:
        """Check workers that are new, replace jobs that ended, and count the threads at hand."""
        try:
            threads: dict[str, int] = self.client.nthreads()
            answers = self._ask(set(threads) - self._fit)
        except Exception as error:
            raise ClusterLost(f"The scheduler stopped answering: {error}") from error
        _require_version(answers)
        self._fit = (self._fit | set(answers)) & set(threads)
        if self._keeper is not None:
            self._keeper.tend()
        if threads:
            self._say_waiting_at = time.monotonic() + _SAY_WAITING_AFTER
        elif time.monotonic() > self._say_waiting_at:
            self._say_waiting_at = float("inf")
            _log.warning("Waiting for workers to join %s", self.client.scheduler_info()["address"])
        return sum(threads[address] for address in self._fit)

    def _ask(self, workers: set[str]) -> dict[str, object]:
        """Each worker's version, or why it has none. One that is just leaving does not answer."""
        if not workers:
            return {}
        answers = self.client.run(
            pkgutil.resolve_name, _VERSION, workers=list(workers), on_error="return"
        )
        kinds = str, ImportError, AttributeError
        return {worker: answer for worker, answer in answers.items() if isinstance(answer, kinds)}


def _require_version(answers: dict[str, object]) -> None:
    faults = [
        f"{who} has tailsweep {answer}" if isinstance(answer, str) else f"{who} lacks tailsweep"
        for who, answer in answers.items()
        if answer != __version__
    ]
    if faults:
        more = f"; and {len(faults) - 10} more" if len(faults) > 10 else ""
        raise ClusterError(
            f"This is tailsweep {__version__}, but {'; '.join(faults[:10])}{more}. "
            "Install the same version everywhere."
        )
