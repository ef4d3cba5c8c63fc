"""This thread's time, without what Numba spends on compiling kernels or on loading them."""

import threading
import time
from typing import Any

from numba.core import event


class _Compiling(threading.local):
    depth, began, seconds = 0, 0.0, 0.0


class _Listener(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        if not _compiling.depth:
            _compiling.began = time.thread_time()
        _compiling.depth += 1

    def on_end(self, _: Any) -> None:
        if _compiling.depth == 1:
            _compiling.seconds += time.thread_time() - _compiling.began
        _compiling.depth = max(_compiling.depth - 1, 0)


class _Elsewhere(threading.local):
    seconds = 0.0


_compiling, _elsewhere = _Compiling(), _Elsewhere()
event.register("numba:compiler_lock", _Listener())


def cpu_seconds() -> float:
    return time.thread_time() - _compiling.seconds + _elsewhere.seconds


def add_seconds(seconds: float) -> None:
    """For which this thread has waited while a child process did its work."""
    _elsewhere.seconds += seconds


def wall_seconds() -> float:
    """For work that may wait, as a user's function does for an external program."""
    return time.monotonic() - _compiling.seconds
