"""One writer at a time: a kernel lock on disk, a renewed lease on S3."""

import json
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import filelock

from .errors import BusyError
from .files import Location, claim

LEASE_SECONDS = 60.0


@contextmanager
def locked(folder: Location, wait: float = 0.0) -> Iterator[Callable[[], None]]:
    """Hold the folder's lock. Yields a check to call before committing: a lease can be lost."""
    busy = BusyError(f"{folder}: another process is writing here; try again when it has finished")
    if folder.remote:
        with _lease(folder / ".lock", wait, busy) as check:
            yield check
        return
    lock = filelock.FileLock((folder / ".lock").url)
    try:
        lock.acquire(timeout=wait)
    except filelock.Timeout:
        raise busy from None
    try:
        yield lambda: None
    finally:
        lock.release()


@contextmanager
def writing(folder: Location, kind: str, wait: float = 0.0) -> Iterator[Callable[[], None]]:
    """Claim and lock a folder. If it was new and nothing was kept, a failure removes it again."""
    existed = folder.exists()
    empty = claim(folder, kind)
    with locked(folder, wait) as check:
        try:
            yield check
        except BaseException:
            if empty and all(name.startswith(".") for name in folder.names()):
                for leftover in [folder / name for name in folder.names()] if existed else [folder]:
                    leftover.remove()
            raise


@contextmanager
def _lease(file: Location, wait: float, busy: BusyError) -> Iterator[Callable[[], None]]:
    owner = uuid.uuid4().hex

    def body() -> bytes:
        return json.dumps({"owner": owner, "until": time.time() + LEASE_SECONDS}).encode()

    def holder() -> str | None:
        try:
            lease = file.read_json()
        except FileNotFoundError:
            return None
        return str(lease["owner"]) if lease["until"] > time.time() else None

    def take() -> bool:
        if holder():
            return False
        if not file.exists():
            try:
                file.fs.pipe_file(file.url, body(), mode="create")
                return True
            except FileExistsError:
                return False
            except OSError:
                pass  # The service has no conditional writes.
        # Write, then see who wrote last.
        file.write(body())
        time.sleep(1.0)
        return holder() == owner

    def check() -> None:
        if holder() != owner:
            raise busy

    def renew() -> None:
        while not done.wait(LEASE_SECONDS / 4):
            with suppress(OSError):
                if holder() == owner:
                    file.write(body())

    deadline = time.monotonic() + wait
    while not take():
        if time.monotonic() >= deadline:
            raise busy
        time.sleep(1.0)
    done = threading.Event()
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield check
    finally:
        done.set()
        renewer.join()
        if holder() == owner:
            file.remove()
