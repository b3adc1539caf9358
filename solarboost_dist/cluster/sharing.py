"""Working on a cluster that other clients use too, without changing its settings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import dask
from distributed import Client, Future, futures_of

# Our tasks cannot move to another worker, and the others wait for the slowest. So on its own worker each
# goes before what other clients have queued at Dask's default priority, 0.
PRIORITY = 1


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

    @contextmanager
    def on(self, workers: list[str]) -> Iterator[None]:
        """Within this, it is the current client, and all its tasks stay on `workers`."""
        with self.as_current(), dask.annotate(workers=workers, priority=PRIORITY):
            yield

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
