"""Which versions of Python can run each other's bytecode: those with the same two first numbers."""

import platform

from .errors import ClusterError


def other_python(version: str) -> bool:
    """Whether bytecode compiled by that version could crash this process."""
    return version.split(".")[:2] != platform.python_version().split(".")[:2]


def python_mismatch(driver: str, workers: str) -> ClusterError:
    return ClusterError(
        f"The driver has Python {driver}, but {workers}. The study's own functions go to workers "
        f"as bytecode, so start the workers with Python {driver.rpartition('.')[0]}."
    )
