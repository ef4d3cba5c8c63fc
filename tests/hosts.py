"""Machines on one bridge: each a network namespace, with a folder that no other can see.

The calling process must have a network namespace of its own, as under `make test-hosts`.
"""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

from studies import wait_until

BRIDGE, SUBNET = "bridge0", "10.77.0"


def ip(command):
    subprocess.run(["ip", *command.split()], check=True)


class Host:
    """`folder` is the same path on every host, and holds other files on each."""

    def __init__(self, number, folder, logs):
        self.address, self.folder, self.environment = f"{SUBNET}.{number}", folder, {}
        self._link, self.log, self._processes = f"link{number}", logs / f"{number}.log", []
        script = f"mount -t tmpfs own {folder} && touch {folder}/ready && exec sleep infinity"
        self._holder = subprocess.Popen(["unshare", "--net", "--mount", "sh", "-c", script])
        wait_until((self.files / "ready").exists)
        ip(f"link add {self._link} type veth peer name eth0 netns {self._holder.pid}")
        ip(f"link set {self._link} master {BRIDGE} up")
        for command in (
            "link set lo up",
            f"address add {self.address}/24 dev eth0",
            "link set eth0 up",
        ):
            assert self.start("ip", *command.split()).wait() == 0

    @property
    def files(self):
        """Its folder, as this process reaches it."""
        return Path(f"/proc/{self._holder.pid}/root{self.folder}")

    def start(self, *command):
        enter = ["nsenter", f"--target={self._holder.pid}", "--net", "--mount"]
        inside = ["env", f"--chdir={self.folder}", f"TMPDIR={self.folder}"]
        with self.log.open("a") as log:
            process = subprocess.Popen(
                [*enter, *inside, *map(str, command)],
                env=os.environ | self.environment,
                stdout=log,
                stderr=log,
                process_group=0,
            )
        self._processes.append(process)
        return process

    def python(self, *arguments):
        return self.start(sys.executable, "-m", *arguments)

    def kill(self):
        """All that runs on it, as a power cut would."""
        for process in self._processes:
            if process.poll() is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        self._processes.clear()

    @property
    def is_idle(self):
        return all(process.poll() is not None for process in self._processes)

    def set_link(self, up):
        ip(f"link set {self._link} {'up' if up else 'down'}")

    def close(self):
        self.kill()
        ip(f"link delete {self._link}")
        self._holder.kill()
        self._holder.wait()


@contextlib.contextmanager
def network(folder, count):
    (own := folder / "own").mkdir()
    ip("link set lo up")
    ip(f"link add {BRIDGE} type bridge")
    ip(f"address add {SUBNET}.1/24 dev {BRIDGE}")
    ip(f"link set {BRIDGE} up")
    with contextlib.ExitStack() as stack:
        stack.callback(ip, f"link delete {BRIDGE}")
        hosts = (contextlib.closing(Host(number, own, folder)) for number in range(2, count + 2))
        yield list(map(stack.enter_context, hosts))
