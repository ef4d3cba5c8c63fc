"""The choice of where to run."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import ClusterError
from .profile import ClusterProfile, read_profile

if TYPE_CHECKING:
    from distributed import Client

    from .connection import Connection

Named = str | os.PathLike[str]


class Placement:
    """At most one of the four. With none, there is a local worker for each core."""

    def __init__(
        self,
        client: "Client | None" = None,
        workers: int | None = None,
        scheduler: Named | None = None,
        cluster: Named | None = None,
    ) -> None:
        choices = {"client": client, "workers": workers, "scheduler": scheduler, "cluster": cluster}
        if len(given := [name for name, value in choices.items() if value is not None]) > 1:
            raise ClusterError(f"Give only one of {' and '.join(given)}.")
        if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
            raise ClusterError(f"workers must be a whole number, at least 1, not {workers!r}.")
        if client is not None and not hasattr(client, "submit"):
            raise ClusterError(
                f"client must be a Dask Client, not {client!r}. Did you mean scheduler?"
            )
        self._client, self._workers = client, workers
        self._profile = None if cluster is None else read_profile(cluster)
        if scheduler is not None:
            self._profile = ClusterProfile(str(scheduler), scheduler=os.fspath(scheduler))

    @contextmanager
    def connect(self) -> Iterator["Connection"]:
        """What this starts it also stops, and nothing else."""
        from .connection import Connection
        from .launch import join, launch
        from .local import local_client

        profile, supervisor = self._profile, None
        with ExitStack() as stack:
            if self._client is not None:
                client = self._client
            elif profile is None:
                client = stack.enter_context(local_client(self._workers))
            elif profile.scheduler is not None:
                client = stack.enter_context(join(_address_of(profile.scheduler), profile))
            else:
                client, supervisor = stack.enter_context(launch(profile))
            yield stack.enter_context(closing(Connection(client, supervisor)))


def _address_of(scheduler: str) -> str:
    """An address as it is, or the one in a scheduler file."""
    if ":" in scheduler and not Path(scheduler).is_file():
        return scheduler
    try:
        return str(json.loads(Path(scheduler).read_text())["address"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ClusterError(
            f"{scheduler} is neither an address, such as tcp://host:8786, nor a scheduler file "
            f"that can be read ({error})."
        ) from None
