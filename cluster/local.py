"""Worker processes on this machine, with every listener on loopback."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

LOOPBACK = "127.0.0.1"
# A dashboard listens on every interface unless it is given an address, even when it is turned off.
LOOPBACK_DASHBOARD = f"{LOOPBACK}:0"


@contextmanager
def local_client(workers: int | None) -> Iterator[Client]:
    with (
        script_left_alone(),
        LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            processes=True,
            host=LOOPBACK,
            scheduler_port=0,
            dashboard_address=LOOPBACK_DASHBOARD,
            worker_dashboard_address=LOOPBACK_DASHBOARD,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def script_left_alone() -> Iterator[None]:
    """Keep new processes from importing the user's script.

    They need nothing from it, and without a `__name__` guard each would start the run again.
    multiprocessing skips the import for a module whose own name is `__main__`.
    """
    main = sys.modules["__main__"]
    original = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = original
