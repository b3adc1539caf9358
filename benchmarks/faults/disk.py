"""A folder whose system calls fail by a plan, in this process and whichever library makes them."""

from __future__ import annotations

import builtins
import errno
import fcntl
import io
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

from .plan import Call, Fault, Plan

READING = ("stat", "lstat", "listdir", "scandir", "open")
CHANGING = ("mkdir", "rmdir", "unlink", "remove", "replace", "rename", "fsync")


class FaultyDisk:
    def __init__(self, root: Path) -> None:
        self.root, self.url = root, os.path.realpath(root)

    def snapshot(self) -> dict[str, bytes]:
        return {str(p.relative_to(self.root)): p.read_bytes() for p in self.root.rglob("*") if p.is_file()}

    def restore(self, files: dict[str, bytes]) -> None:
        shutil.rmtree(self.root, ignore_errors=True)
        self.root.mkdir()
        for path, data in files.items():
            self.put(path, data)

    def put(self, path: str, data: bytes) -> None:
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_bytes(data)
        # Always the same time, so that a restored input does not look new to the job.
        os.utime(self.root / path, (2e9, 2e9))

    @contextmanager
    def failing(self, plan: Plan) -> Iterator[None]:
        def failed(name: str, path: str, changes: bool, perform: Callable[[], Any]) -> Any:
            inside = f"{path}/".startswith(f"{self.url}/")
            fault = plan(Call(name, path[len(self.url) + 1 :], changes)) if inside else None
            if fault is None:
                return perform()
            if fault is Fault.LOST_REPLY and changes:
                perform()
            # From flock, EACCES would mean that another process holds the lock.
            refusal = errno.EPERM if name == "flock" else errno.EACCES
            number = refusal if fault is Fault.REFUSAL else errno.EIO
            raise OSError(number, os.strerror(number), path)

        def wrapped(name: str, real: Callable[..., Any]) -> Callable[..., Any]:
            def call(target: Any = ".", *args: Any, **kwargs: Any) -> Any:
                path = _path(args[0] if name in ("replace", "rename") else target, kwargs.get("dir_fd"))
                return failed(name, path, name in CHANGING, lambda: real(target, *args, **kwargs))

            return call

        real_open = wrapped("open", builtins.open)

        def opened(target: Any, *args: Any, **kwargs: Any) -> Any:
            file, path = real_open(target, *args, **kwargs), _path(target, None)
            return _File(file, path, failed) if path.startswith(f"{self.url}/") else file

        with ExitStack() as stack:
            for name in READING + CHANGING:
                stack.enter_context(mock.patch.object(os, name, wrapped(name, getattr(os, name))))
            stack.enter_context(mock.patch.object(fcntl, "flock", _locking(wrapped("flock", fcntl.flock))))
            for module in (builtins, io):
                stack.enter_context(mock.patch.object(module, "open", opened))
            yield


def _locking(failing: Callable[..., None], real: Callable[..., None] = fcntl.flock) -> Callable[..., None]:
    """Unlocking never fails here. A real command's locks end with its process, but the sweep's lives on."""
    return lambda file, operation: (real if operation == fcntl.LOCK_UN else failing)(file, operation)


def _path(target: Any, folder: int | None) -> str:
    if isinstance(target, int):
        try:
            return os.readlink(f"/proc/self/fd/{target}")
        except OSError:
            return ""
    if not isinstance(target, str | bytes | os.PathLike):
        return ""
    return os.path.join("" if folder is None else _path(folder, None), os.fsdecode(target))


class _File:
    """An open file whose reads and writes fail too."""

    def __init__(self, file: Any, path: str, failed: Callable[..., Any]) -> None:
        self._file, self._path, self._failed = file, path, failed

    def __getattr__(self, name: str) -> Any:
        real = getattr(self._file, name)
        if name not in ("read", "readinto", "write"):
            return real
        return lambda *args: self._failed(name, self._path, name == "write", lambda: real(*args))

    def __enter__(self) -> _File:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
