"""The choice of where to run."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .errors import ClusterError

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Placement:
    """At most one of these. With none, there is a local worker for each core."""

    client: "Client | None" = None
    workers: int | None = None
    scheduler: str | os.PathLike[str] | None = None
    cluster: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise ClusterError(f"Give only one of {' and '.join(given)}.")
        if self.workers is not None and self.workers < 1:
            raise ClusterError(f"workers must be at least 1, not {self.workers}.")

    @contextmanager
    def connect(self) -> Iterator["Client"]:
        """A client with workers that are fit. What this starts it also stops, and nothing else."""
        from .local import local_client

        with ExitStack() as stack:
            yield self.client or stack.enter_context(local_client(self.workers))
