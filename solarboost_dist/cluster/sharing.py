"""Working on a cluster that other clients use too, without changing its settings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dask
from distributed import Client

# Our tasks cannot move to another worker, and the others wait for the slowest. So on its own worker each
# goes before what other clients have queued at Dask's default priority, 0.
PRIORITY = 1


class _Pinning(Client):
    """Another handle on a client's connection, whose tasks stay on the workers that they name."""

    def __init__(self, client: Client) -> None:
        self.__dict__ = client.__dict__

    def __del__(self) -> None:
        """The connection is the original's to close."""

    def submit(self, *args: Any, **kwargs: Any) -> Any:
        return super().submit(*args, **{**kwargs, "allow_other_workers": False})


@contextmanager
def pinning(client: Client, workers: list[str]) -> Iterator[Client]:
    """A client for `xgboost.dask`, which keeps all of its tasks on `workers`.

    XGBoost lets the scheduler move its training task, and then fails if an idle worker has stolen it.
    """
    pinned = _Pinning(client)
    with pinned.as_current(), dask.annotate(workers=workers, priority=PRIORITY):
        yield pinned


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
