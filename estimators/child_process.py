"""A process that makes one thread's calls of a function, so that a crash or a hang ends only it.

It is a new interpreter, not a fork, in which the thread pools of libraries would hang. It imports
only what the function needs, stays for the next call, and is replaced once it has ended. It leads
a process group, which is killed after a timeout and when the parent ends.
"""

import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

_START = (
    f"import sys; sys.path[:] = sys.argv[3:]; from {__name__} import _serve; "
    "_serve(int(sys.argv[1]), int(sys.argv[2]))"
)
_LOOK_EVERY = 0.5  # seconds. A fork of the child may hold the connection open after a crash
_LONGEST_START = 600.0  # seconds, for the interpreter and the function's imports

_own = threading.local()


class CallLost(Exception):
    """The text goes on from the function's name, and says how the call ended."""


class NoChild(Exception):
    """No process can be had for this function. The text says why."""


def call_in_child(
    key: str, pickled: bytes, argument: Any, timeout: float | None, audited: bool = False
) -> Any:
    """`pickle.loads(pickled)(argument)`, which must not raise. `key` names the function.

    The timeout does not count the start of the process. If the call is `audited`, this process's
    audit hooks are told of the files that it opened, as if it had been made here.
    """
    with loaded_child(key, pickled) as child:
        if not audited:
            return child.ask(("call", argument), timeout or math.inf)
        answer, opened = child.ask(("audit", argument), timeout or math.inf)
    for arguments in opened:
        sys.audit("open", *arguments)
    return answer


@contextmanager
def loaded_child(key: str, pickled: bytes) -> Iterator["_Child"]:
    """This thread's process, once it has the function."""
    child = getattr(_own, "child", None)
    if child is None or not child.is_usable:
        child = _own.child = _Child()
    try:
        child.load(key, pickled)
        yield child
    except NoChild:
        raise
    except BaseException:  # also Ctrl-C, after which an answer would still be on its way
        child.end()
        raise


class _Child:
    def __init__(self) -> None:
        if os.name != "posix":
            raise NoChild("this system has no process groups")
        (self._connection, theirs), (watched, held) = Pipe(), Pipe(duplex=False)
        files = theirs.fileno(), watched.fileno()
        command = [sys.executable, "-u", "-c", _START, *map(str, [*files, *sys.path])]
        try:
            with theirs, watched:
                self._process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=2,
                    pass_fds=files,
                    start_new_session=True,
                )
        except OSError as error:
            raise NoChild(f"none can be started: {error}") from error
        self._parent, self._loaded = os.getpid(), ("", "")
        self.end = weakref.finalize(self, _kill, self._process, self._parent, held)

    @property
    def is_usable(self) -> bool:
        return self._parent == os.getpid() and self._process.poll() is None

    def load(self, key: str, pickled: bytes) -> None:
        if self._loaded == (key, folder := str(Path.cwd())):
            return
        self._loaded, surroundings = ("", ""), (folder, dict(os.environ), sys.path)
        try:
            cause = self.ask(("load", (pickled, *surroundings)), _LONGEST_START)
        except CallLost as lost:
            raise ChildProcessError(str(lost)) from None
        if cause:
            raise NoChild(f"it cannot be rebuilt there: {cause}")
        self._loaded = key, folder

    def ask(self, request: tuple[str, Any], timeout: float) -> Any:
        until = time.monotonic() + timeout
        with suppress(EOFError, OSError):
            self._connection.send_bytes(pickle.dumps(request))
            while self._process.poll() is None:
                if self._connection.poll(max(min(until - time.monotonic(), _LOOK_EVERY), 0)):
                    return pickle.loads(self._connection.recv_bytes())
                if time.monotonic() >= until:
                    raise CallLost(f"ran over the timeout of {timeout:g} s")
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_LOOK_EVERY)
        self.end()
        if (status := self._process.returncode) >= 0:
            raise CallLost(f"ended its process with status {status}")
        name = {each.value: each.name for each in signal.Signals}.get(-status, "a signal")
        raise CallLost(f"crashed with {name} ({signal.strsignal(-status)})")


def _kill(process: subprocess.Popen[bytes], parent: int, held: Connection) -> None:
    """With its descendants, also those that have left its group."""
    if os.getpid() != parent:
        return
    if process.poll() is None:
        import psutil  # type: ignore[import-untyped]

        with suppress(psutil.Error):
            for descendant in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    descendant.kill()
        process.kill()
    with suppress(OSError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    held.close()


def _serve(requests: int, watched: int) -> None:
    for file in requests, watched:
        os.set_inheritable(file, False)
    _end_with_parent(watched)
    connection, pid = Connection(requests), os.getpid()
    function: Callable[[Any], Any] = repr
    with suppress(EOFError, OSError):
        while True:
            kind, content = pickle.loads(connection.recv_bytes())
            if kind == "call":
                answer = function(content)
            elif kind == "audit":
                answer = _with_files_opened(function, content)
            else:
                pickled, folder, environment, sys.path[:] = content
                os.environ.clear()
                os.environ.update(environment)
                try:
                    os.chdir(folder)
                    function, answer = pickle.loads(pickled), None
                except Exception as error:
                    answer = f"{type(error).__name__}: {error}"
            if os.getpid() != pid:  # a fork that the function made and did not end
                os._exit(0)
            connection.send_bytes(pickle.dumps(answer))
    os.killpg(0, signal.SIGKILL)


def _with_files_opened(function: Callable[[Any], Any], argument: Any) -> tuple[Any, list[Any]]:
    audits = _audits()
    audits.append([])
    return function(argument), audits.pop()


@cache  # a hook cannot be removed, so there is only one
def _audits() -> list[list[Any]]:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if audits and event == "open" and not isinstance(arguments[0], int):
            audits[-1].append((str(Path(os.fsdecode(arguments[0])).absolute()), *arguments[1:]))

    audits: list[list[Any]] = []
    sys.addaudithook(hook)
    return audits


def _end_with_parent(watched: int) -> None:
    """The parent holds the other end of this pipe, and never writes to it."""
    import fcntl

    def watch() -> None:
        os.read(watched, 1)
        os.killpg(0, signal.SIGKILL)

    if sys.platform == "linux":  # the kernel kills the group, even if a call holds the GIL
        fcntl.fcntl(watched, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(watched, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(watched, fcntl.F_SETFL, os.O_ASYNC)
    threading.Thread(target=watch, daemon=True).start()
