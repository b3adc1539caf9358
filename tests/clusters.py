"""Schedulers and workers as the standard commands start them, each a process that a test can harm."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

from helpers import eventually


class Cluster:
    def __init__(self, folder, host="127.0.0.1", prefix=(), protocol="tcp", **environment):
        self.folder, self.host, self.environment, self.processes = folder, host, os.environ | environment, []
        self.protocol, file = protocol, folder / "scheduler.json"
        flags = ["--host", host, "--port", "0", "--no-dashboard", "--scheduler-file", file]
        self.scheduler = self._start(prefix, "scheduler", *flags)
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _start(self, prefix, kind, *flags, host=None, **environment):
        flags = [*flags, "--protocol", self.protocol, "--dashboard-address", f"{host or self.host}:0"]
        with open(log := self.folder / f"{len(self.processes)}.log", "w") as file:
            process = subprocess.Popen(
                [*prefix, sys.executable, "-m", "dask", kind, *flags],
                stdout=file,
                stderr=file,
                env=self.environment | environment,
                cwd=self.folder,
            )
        process.log = log
        self.processes.append(process)
        return process

    def add(self, count=1, host=None, prefix=(), name="worker", **environment):
        flags = ["--host", host or self.host, "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        flags += ["--local-directory", self.folder, "--memory-limit", "4GiB"]
        workers = [
            self._start(
                prefix,
                "worker",
                self.address,
                *flags,
                "--name",
                f"{name}{len(self.processes)}",
                host=host,
                **environment,
            )
            for _ in range(count)
        ]
        eventually(lambda: all("Registered to" in w.log.read_text() for w in workers), 60)
        return workers

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            with suppress(ProcessLookupError):
                process.send_signal(signal.SIGKILL)
            process.wait()
