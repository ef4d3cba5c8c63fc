"""Starting the cluster that a profile describes, or joining one that is running."""

import inspect
import logging
import pkgutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask.config
from distributed import Client, LocalCluster, Security, SpecCluster

from .errors import ClusterError
from .local import LOOPBACK, LOOPBACK_DASHBOARD, ScriptlessNanny
from .profile import ClusterProfile
from .supervisor import JobSupervisor

_QUEUES = {
    "slurm": "dask_jobqueue:SLURMCluster",
    "pbs": "dask_jobqueue:PBSCluster",
    "sge": "dask_jobqueue:SGECluster",
    "lsf": "dask_jobqueue:LSFCluster",
}
_CONNECT_SECONDS = 15


def join(address: str, profile: ClusterProfile) -> Client:
    try:
        return Client(
            address, security=_security(profile), timeout=_CONNECT_SECONDS, set_as_default=False
        )
    except Exception as error:  # from a timeout to a certificate that is missing
        raise ClusterError(f"No scheduler can be reached at {address}: {error}") from error


@contextmanager
def launch(profile: ClusterProfile) -> Iterator[tuple[Client, JobSupervisor | None]]:
    kind = _class_of(profile)
    with ExitStack() as stack:
        logging.getLogger("tornado.application").addFilter(_is_not_a_failed_submission)
        try:
            cluster = kind(**options_for(kind, profile))
            stack.callback(_close, cluster)
            if supervisor := _scale(cluster, profile.jobs):
                stack.callback(supervisor.close)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        except Exception as error:  # whatever the class finds wrong with its options
            raise ClusterError(f"{profile.name}: the cluster did not start: {error}") from error
        yield client, supervisor


def _scale(cluster: Any, jobs: int) -> JobSupervisor | None:
    if getattr(cluster, "_adaptive", None):  # its class has called adapt(), which sets its size
        return None
    if isinstance(cluster, SpecCluster):
        return JobSupervisor(cluster, jobs)
    cluster.scale(jobs)  # clusters of other kinds have a service that replaces workers
    return None


def options_for(kind: Any, profile: ClusterProfile) -> dict[str, Any]:
    """The profile's options, with every listener that it does not place itself put on loopback."""
    options = dict(profile.options)
    if security := _security(profile):
        options["security"] = security
    if not hasattr(kind, "job_cls"):
        if kind is LocalCluster and options.get("processes", True):
            options["worker_class"] = ScriptlessNanny
        accepted = inspect.signature(kind).parameters
        loopback = dict.fromkeys(
            ["dashboard_address", "worker_dashboard_address"], LOOPBACK_DASHBOARD
        )
        loopback |= {} if "interface" in options else {"host": LOOPBACK}
        return {key: value for key, value in loopback.items() if key in accepted} | options

    scheduler = {"dashboard_address": LOOPBACK_DASHBOARD} | options.get("scheduler_options", {})
    system = kind.job_cls.config_name

    def listed(option: str) -> list[str]:
        """The profile's value, or else that in Dask's own configuration."""
        key = f"jobqueue.{options.get('config_name', system)}.{option}"
        return list(options.get(option, dask.config.get(key, None)) or [])

    if system == "pbs":  # which alone starts a job in the home folder, where relative paths fail
        prologue = listed("job_script_prologue") or listed("env_extra")
        options["job_script_prologue"] = ['cd "$PBS_O_WORKDIR"', *prologue]
    arguments = ["--dashboard-address", LOOPBACK_DASHBOARD]
    if "interface" not in options and not {"host", "interface"} & set(scheduler):
        scheduler["host"] = LOOPBACK
        arguments += ["--host", LOOPBACK]
        options["interface"] = ""  # not None, which would take one from Dask's own configuration
    # The work holds the interpreter's lock between kernels, so it wants a process for each core.
    options.setdefault("processes", options.get("cores", 1))
    return options | {
        "scheduler_options": scheduler,
        "worker_extra_args": [*arguments, *listed("worker_extra_args")],
    }


def _close(cluster: Any) -> None:
    # After cancelling the jobs Dask asserts that they are marked closed, which dask-jobqueue's are
    # not. That shows whenever something, such as a traceback, still refers to one.
    with suppress(AssertionError):
        cluster.close()


def _is_not_a_failed_submission(record: logging.LogRecord) -> bool:
    """The supervisor reports those, without a traceback."""
    return "_correct_state" not in record.getMessage()


def _class_of(profile: ClusterProfile) -> Any:
    name = profile.cluster_class or ""
    try:
        return pkgutil.resolve_name(_QUEUES.get(name.lower(), name))
    except (ImportError, AttributeError, ValueError) as error:
        cure = f'Write one of {", ".join(_QUEUES)}, or "package.module:Class".'
        if name.lower() in _QUEUES:
            cure = "Install dask-jobqueue, which is tailsweep's `jobqueue` extra."
        raise ClusterError(
            f'{profile.name}: class "{name}" cannot be loaded: {error}. {cure}'
        ) from None


def _security(profile: ClusterProfile) -> Security | None:
    if not profile.security:
        return None
    try:
        return Security(**{"require_encryption": True} | profile.security)
    except (TypeError, ValueError) as error:
        raise ClusterError(f"{profile.name}, security: {error}") from None
