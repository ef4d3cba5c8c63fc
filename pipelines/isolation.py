"""Calling a function in a process of its own, to survive its crash and name the cause.

The process is a new interpreter, not a fork, in which the thread pools of libraries would hang. It
shares a folder with its parent, which holds the `call`, then the `stack` for as long as the call
runs, and last the `result`. A stack that is left means a crash, and `faulthandler` has filled it.
"""

import faulthandler
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import cloudpickle
import psutil  # type: ignore[import-untyped]

from ..estimators.user_code import is_installed

Value = TypeVar("Value")

# Ctrl-C reaches the whole process group, and is the parent's to act on.
_START = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"from {__name__} import _child; _child(sys.argv[1])"
)
_LOOK_EVERY = 0.05  # seconds between looks at the process's memory
_KERNEL_COUNTS = Path("/proc/vmstat")
_OWN_FOLDERS = [Path(__file__).parents[1] / name for name in ("pipelines", "estimators")]
_LESS_MEMORY = "Allow more memory for each process, or make the function use less."


class Crash(Exception):
    """The text goes on from "the process", and says how it ended, where, and what to do."""

    def __init__(self, text: str, stack: str, killed: bool) -> None:
        super().__init__(text, stack, killed)
        self.stack = stack
        self.killed = killed
        """From outside, so that the function need not be at fault."""

    def __str__(self) -> str:
        return str(self.args[0])


def isolated(
    function: Callable[..., Value], *arguments: Any, memory_limit: float | None = None
) -> Value:
    """`function(*arguments)`. Raises Crash if that ends its process or exceeds the limit in bytes.

    A call that merely raises, or for which no process can be had, is made here instead. So its
    error comes with the whole traceback.
    """
    with ExitStack() as stack, suppress(OSError, pickle.PicklingError):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tailsweep-")))
        (folder / "call").write_bytes(cloudpickle.dumps((function, arguments)))
        oom_kills = _oom_kills()
        command = [sys.executable, "-c", _START, str(folder), *map(str, sys.path)]
        process = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=2))
        stack.callback(process.kill)
        exceeded = _wait(process, memory_limit)
        if (folder / "result").exists():
            result, cautions = pickle.loads((folder / "result").read_bytes())
            for caution in cautions:
                warnings.warn_explicit(*caution)
            return cast(Value, result)
        if (folder / "stack").exists():
            frames = (folder / "stack").read_text(errors="replace")
            raise _crash(process.returncode, frames, exceeded, _oom_kills() > oom_kills)
    return function(*arguments)


def _wait(process: subprocess.Popen[bytes], memory_limit: float | None) -> float | None:
    """Return the limit, if the process was ended for exceeding it."""
    while memory_limit and process.poll() is None:
        with suppress(psutil.Error, subprocess.TimeoutExpired):
            if psutil.Process(process.pid).memory_info().rss > memory_limit:
                process.terminate()  # at which it writes its stack
                with suppress(subprocess.TimeoutExpired):
                    process.wait(1)
                process.kill()
                process.wait()
                return memory_limit
            process.wait(_LOOK_EVERY)
    process.wait()
    return None


def _crash(status: int, stack: str, exceeded: float | None, oom_killer_ran: bool) -> Crash:
    place, name = _place_in(stack), {-s.value: s.name for s in signal.Signals}.get(status)
    if exceeded:
        how, cure = f"ran out of memory (over {exceeded / 1e9:.3g} GB)", _LESS_MEMORY
    elif name == "SIGKILL" and oom_killer_ran:
        how, cure = "ran out of memory, and the kernel killed it (SIGKILL)", _LESS_MEMORY
    elif name in ("SIGKILL", "SIGTERM"):
        how = f"was killed by {name}"
        cure = "Find what sent that signal: the system's log, or the batch system's, may say."
    elif status < 0:
        how = f"crashed with {name or 'a signal'} ({signal.strsignal(-status)})"
        cure = "Check the compiled code that is called there, and the arguments that it gets."
    else:
        how = f"exited with status {status}"
        cure = "The code must return or raise, and not call os._exit or C's exit."
    return Crash(f"{how}{place}. {cure}", stack, not exceeded and name in ("SIGKILL", "SIGTERM"))


def _place_in(stack: str) -> str:
    """The innermost line of the user's own, in the thread that crashed if that has any."""
    others, _, current = stack.partition("Current thread")
    for file, line, function in re.findall(r'File "(.*)", line (\d+) in (.*)', current + others):
        file, function = _unescaped(file), _unescaped(function)
        ours = any(map(Path(file).is_relative_to, _OWN_FOLDERS))
        if not (ours or file.startswith("<") or is_installed(file)):
            within = "on import" if function == "<module>" else f"in {function}"
            return f" {within}, at line {line} of {file}"
    return ""


def _unescaped(text: str) -> str:
    escape = r"\\x[0-9a-f]{2}|\\u[0-9a-f]{4}|\\U[0-9a-f]{8}"
    return re.sub(escape, lambda found: chr(int(found[0][2:], 16)), text)


def _oom_kills() -> int:
    """How often Linux has killed a process for lack of memory, also under a cgroup's limit."""
    with suppress(OSError):
        if found := re.search(r"^oom_kill (\d+)", _KERNEL_COUNTS.read_text(), re.MULTILINE):
            return int(found[1])
    return 0


def _child(place: str) -> NoReturn:
    folder, leave, pid = Path(place), os._exit, os.getpid()

    def end_with_parent(pipe: int) -> None:
        os.read(pipe, 1)
        shutil.rmtree(folder, ignore_errors=True)
        leave(1)

    def leave_with_stack(status: int) -> NoReturn:
        if os.getpid() == pid:  # and not in a fork, which ends this way as a rule
            faulthandler.dump_traceback(stack)
        leave(status)

    threading.Thread(target=end_with_parent, args=[os.dup(0)], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    try:
        with (folder / "stack").open("w") as stack:
            faulthandler.enable(stack)
            if sys.platform != "win32":
                faulthandler.register(signal.SIGTERM, stack, chain=True)
            os._exit = leave_with_stack
            function, arguments = pickle.loads((folder / "call").read_bytes())
            with warnings.catch_warnings(record=True) as caught:
                result = function(*arguments)
        cautions = [
            (str(each.message), each.category, each.filename, each.lineno) for each in caught
        ]
        (folder / "partial").write_bytes(cloudpickle.dumps((result, cautions)))
        (folder / "partial").rename(folder / "result")
    finally:
        with suppress(Exception):
            (folder / "stack").unlink(missing_ok=True)
            sys.stdout.flush()
        leave(0)  # without waiting for threads that the function has left
