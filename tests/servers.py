"""Dask's own command-line scheduler and workers, on loopback."""

import json
import os
import subprocess
import sys

import psutil
from distributed import Client

from studies import wait_until

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


class Scheduler:
    def __init__(self, folder, *arguments, security=None):
        self.folder, self.file, self.workers = folder, folder / "scheduler.json", []
        self._arguments, self._security, self._processes = arguments, security, []

    def __enter__(self):
        self.process = self._start("scheduler", "--port", "0", "--scheduler-file", self.file)
        wait_until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        self.client = Client(self.address, security=self._security, set_as_default=False)
        return self

    def __exit__(self, *_):
        self.client.close()
        for process in self._processes:
            process.kill()
            process.wait()

    def add_workers(self, count, *arguments, **environment):
        present = set(self.client.nthreads())
        for _ in range(count):
            options = ["--nthreads", "1", "--no-nanny", "--local-directory", self.folder]
            self.workers.append(
                self._start("worker", self.address, *options, *arguments, **environment)
            )
        wait_until(lambda: len(set(self.client.nthreads()) - present) == count)
        return set(self.client.nthreads()) - present

    def _start(self, role, *arguments, **environment):
        command = [sys.executable, "-m", "dask", role, *arguments, *self._arguments, *LOOPBACK]
        process = subprocess.Popen(
            command, cwd=self.folder, env=os.environ | environment, stderr=subprocess.DEVNULL
        )
        self._processes.append(process)
        return process


def listeners(pid):
    """The addresses on which a process and its children listen."""
    family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return {
        connection.laddr.ip
        for process in family
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
