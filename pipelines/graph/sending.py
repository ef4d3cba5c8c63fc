"""Tasks on their way to Dask.

Each is pickled here, so that the scheduler passes on bytes and need not look into them. A shared
value that is small goes along with every task: as a dependency it would cost each worker a fetch,
and draw the tasks to the workers that have it. A large one is sent once.
"""

import pickle
import uuid
import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cloudpickle
from distributed import Client, Future

from .work import size_of

_SMALL = 2**17  # bytes


@dataclass(frozen=True)
class Call:
    name: str
    """Under which Dask's dashboard shows it."""
    before: tuple[Any, ...]
    """The function, and its arguments before the shared ones."""
    shared: Mapping[str, Any]
    after: tuple[Any, ...]


class Sender:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._shared: dict[str, bytes | Future[Any]] = {}
        self._users: Counter[str] = Counter()

    def send(self, calls: Sequence[Call]) -> list[Future[Any]]:
        """All in one message."""
        keys = [f"{call.name}-{uuid.uuid4().hex}" for call in calls]
        own = [cloudpickle.dumps((call.before, call.after)) for call in calls]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = [[self._share(*item) for item in call.shared.items()] for call in calls]
            futures: list[Future[Any]] = self._client.map(perform, own, shared, key=keys)
        return futures

    def use(self, keys: Collection[str]) -> None:
        self._users.update(keys)

    def release(self, keys: Collection[str]) -> None:
        """They stay until the next release, because the next job often has the same inputs."""
        for key in [key for key in self._shared if not self._users[key]]:
            del self._users[key]
            if isinstance(held := self._shared.pop(key), Future):
                held.release()
        self._users.subtract(keys)

    def close(self) -> None:
        self._users.clear()
        self.release(())

    def _share(self, key: str, value: Any) -> bytes | Future[Any]:
        held = self._shared.get(key)
        if held is None and size_of(value) <= _SMALL:
            self._shared[key] = cloudpickle.dumps(value)
        elif held is None or (isinstance(held, Future) and held.status == "error"):  # lost workers
            self._shared[key] = self._client.submit(
                hold, value, key=f"{key}-{uuid.uuid4().hex[:8]}"
            )
        return self._shared[key]


def hold(value: Any) -> Any:
    """Makes a future of a value. Unlike scattered data, it outlives the workers that held it."""
    return value


def perform(call: bytes, shared: list[Any]) -> Any:
    (function, *before), after = pickle.loads(call)
    values = (_unpickled(each) if isinstance(each, bytes) else each for each in shared)
    return function(*before, *values, *after)


_unpickled = lru_cache(16)(pickle.loads)
