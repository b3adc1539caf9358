"""Working on a cluster that other clients use too, without changing its settings."""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, TypeVar

import dask
from distributed import Client, Future, futures_of

# Our tasks cannot move to another worker, and the others wait for the slowest. So on its own worker each
# goes before what other clients have queued at Dask's default priority, 0.
PRIORITY = 1
# Held while Dask's settings are changed for a moment.
CONFIGURING = threading.Lock()
R = TypeVar("R")


class Pinning(Client):
    """Another handle on a client's connection, for `xgboost.dask`. Its tasks stay on the workers they name.

    XGBoost lets the scheduler move its training task, and then fails if an idle worker has stolen it.
    """

    # All other attributes are the original's.
    __slots__ = ("_abandoned", "_started")

    def __init__(self, client: Client) -> None:
        self.__dict__ = client.__dict__  # type: ignore[misc]
        self._started: list[Future] = []
        self._abandoned = False

    def __del__(self) -> None:
        """The connection is the original's to close."""

    def within(self, workers: list[str], function: Callable[[], R]) -> R:
        """Call `function` with this as the current client, and with all its tasks kept on `workers`."""
        # `as_current` also changes Dask's settings for the whole process, and threads that did so at once
        # would leave them changed. So only its part that belongs to this thread is kept.
        with CONFIGURING, self.as_current(), dask.annotate(workers=workers, priority=PRIORITY):
            context = contextvars.copy_context()
        return context.run(function)

    def submit(self, *args: Any, **kwargs: Any) -> Any:
        return self._noted(super().submit(*args, **{**kwargs, "allow_other_workers": False}))

    def compute(self, *args: Any, **kwargs: Any) -> Any:
        return self._noted(super().compute(*args, **kwargs))

    def _noted(self, futures: Any) -> Any:
        self._started += futures_of(futures)
        if self._abandoned:
            self.abandon()
            raise CancelledError
        return futures

    def abandon(self) -> None:
        """Give up its tasks, so that whatever waits for them ends.

        They are released and not cancelled, as cancelling can trip an assertion in the scheduler.
        """
        self._abandoned = True
        while self._started:
            self._started.pop().release()


def occupation(client_id: str) -> Callable[..., dict[str, float]]:
    """A function to run on the scheduler, which need not have this package.

    For each worker whose threads are all given to other clients' tasks, it returns the seconds for which
    none of those threads has come free.
    """

    def occupied(dask_scheduler: Any) -> dict[str, float]:
        ours, found = dask_scheduler.clients[client_id].wants_what, {}
        for address, worker in dask_scheduler.workers.items():
            others = worker.processing - worker.long_running - ours
            if len(others) >= worker.nthreads:
                running = sorted((s for task, s in worker.executing.items() if task in others), reverse=True)
                found[address] = running[worker.nthreads - 1] if len(running) >= worker.nthreads else 0.0
        return found

    return occupied
