"""How a task gets at the store: by itself where its worker can reach it, else through the driver.

A task sees only a journal, which holds the files that it asked for and records its changes. So it
is the same task either way. The driver leaves a file with a random name in the store, and a worker
that finds it there has the same store, and not merely one of the same name.
"""

import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import fsspec.config

from ... import __version__
from ..store.files import PARTIAL, Files, StoreError, files_at
from ..store.journal import Changes, Journal
from ..store.layout import Store
from .work import Task

_WAIT = 2.0  # seconds for which a task waits to learn whether the store can be reached
_ASK_AGAIN = 300.0  # seconds, since an outage or a file system's cache may have hidden it


@dataclass(frozen=True)
class Address:
    location: str
    token: str
    names_endpoint: bool
    """If only one side has an endpoint of its own, the same URL means another server."""


@dataclass(frozen=True)
class Request:
    address: Address | None
    reads: Sequence[str]
    supplied: dict[str, bytes] | None
    version: str = __version__


@dataclass(frozen=True)
class Reply:
    has_run: bool = False
    """It has not if the worker could not get its files."""
    result: Any = None
    changes: Changes = field(default_factory=Changes)
    """Those that are left to the driver."""
    reaches: bool = False


@dataclass(frozen=True)
class Stored(Reply):
    """Its type says it all, so the driver need not fetch it."""

    has_run: bool = True
    reaches: bool = True


class Gateway:
    """The driver's side."""

    def __init__(self, files: Files, address: Address | None) -> None:
        self._files, self._address = files, address
        self._supplies = False  # as the worker that replied last would have needed

    def request(self, task: Task) -> Request:
        address, reads = None if task.relayed else self._address, task.reads or ()
        if self._supplies or not address:
            return Request(address, (), self._files.get_many(reads))
        return Request(address, reads, None)

    def receive(self, task: Task, reply: Reply) -> None:
        reply.changes.apply(self._files)
        if not task.relayed:
            self._supplies = not reply.reaches


@contextmanager
def gateway_to(files: Files) -> Iterator[Gateway]:
    """Afterwards no task that is still running writes to the store."""
    if "://" in files.location and "@" in files.location:  # a password stays with the driver
        yield Gateway(files, None)
        return
    files.put(token := f"run-{uuid.uuid4().hex}{PARTIAL}", b"")
    try:
        yield Gateway(files, Address(files.location, token, _names_endpoint()))
    finally:
        with suppress(StoreError):
            files.delete(token)


def with_store(request: Request, function: Callable[..., Any], *arguments: Any) -> Reply:
    """On a worker. What it fails to read or write, the driver tries, and reports if it must."""
    if request.version != __version__:  # a worker that joined after the driver checked them all
        raise RuntimeError(f"A worker has tailsweep {__version__}, the driver {request.version}.")
    address, contents = request.address, request.supplied
    if contents is None and request.reads:
        with suppress(StoreError):
            files = _reached(address)
            contents = files.get_many(request.reads) if files else None
        if contents is None:
            return Reply()
    journal = Journal(contents or {})
    result = function(Store(journal, ""), *arguments)
    changes = journal.take_changes()
    with suppress(StoreError):
        if address and (files := _reached(address)) and files.is_mine(address.token):
            changes.apply(files)
            return Stored() if result is None else Reply(True, result, reaches=True)
    return Reply(True, result, changes)


def _reached(address: Address | None) -> Files | None:
    return _probe_of(address).files() if address else None


class _Probe:
    """In a thread of its own, since a server that cannot be reached may take minutes to say so."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._start()

    def files(self) -> Files | None:
        if time.monotonic() > self._began + _ASK_AGAIN and self._found.done() and not self._files:
            self._start()
        wait([self._found], max(self._began + _WAIT - time.monotonic(), 0))
        return self._files

    @property
    def _files(self) -> Files | None:
        return found.result() if (found := self._found).done() else None

    def _start(self) -> None:
        self._began, self._found = time.monotonic(), Future[Files | None]()
        threading.Thread(target=self._look, args=[self._found], daemon=True).start()

    def _look(self, found: Future[Files | None]) -> None:
        address, reached = self._address, None
        is_same_server = (
            "://" not in address.location or _names_endpoint() == address.names_endpoint
        )
        with suppress(Exception):  # such as a library for this kind of URL that is not installed
            if is_same_server and (files := files_at(address.location)).is_mine(address.token):
                reached = files
        found.set_result(reached)


_probe_of = lru_cache(16)(_Probe)


def _names_endpoint() -> bool:
    settings = " ".join([*os.environ, repr(fsspec.config.conf)]).lower()
    return "endpoint_url" in settings or "emulator_host" in settings
