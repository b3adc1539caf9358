"""One stage of trees, through `xgboost.dask.train`."""

from __future__ import annotations

import logging
import operator
import os
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from distributed import Future, futures_of
from distributed.comm import get_address_host
from xgboost import QuantileDMatrix, collective
from xgboost import dask as xgboost_dask

from solarboost_dist.cluster.listeners import close_listeners, confine_listeners
from solarboost_dist.cluster.sharing import Pinning
from solarboost_dist.cluster.watch import Lost, Watch
from solarboost_dist.errors import SolarBoostError
from solarboost_dist.model import trees
from solarboost_dist.model.objective import Objective
from solarboost_dist.model.tree_format import Forest
from solarboost_dist.options.settings import Settings

from . import sampling
from .placement import PerChunk, pinned, started

log = logging.getLogger(__name__)
IDLE_LOCK_SECONDS = 5.0
# Each worker that grows trees lengthens every allreduce. With fewer rows than this, it saves less than that.
LEAST_ROWS = 100_000


def grow(
    rows: PerChunk, expected: int, settings: Settings, features: int, per_hour: float, rounds: int, stage: int
) -> Forest:
    """Grow `rounds` trees on each chunk's sampled `Rows`, of which there are about `expected` in all."""
    most = max(expected // LEAST_ROWS, 2)
    watch, stacked = rows.watch, rows.onto_workers(sampling.Rows.concatenate, most)
    counts = watch.gather([watch.submit(w, sampling.count, future) for w, future in stacked.items()])
    sizes = {worker: count.rows for worker, count in zip(stacked, counts) if count.rows}
    log.debug("rows on each worker: %s", list(sizes.values()))
    columns = _as_dask_arrays(watch, stacked, sizes, features)
    objective = Objective(settings.learning_rate, settings.paper, confine_listeners)
    parameters = trees.parameters(settings, features, sum(count.steps for count in counts), per_hour, stage)

    client = Pinning(watch.client)

    def run() -> Any:
        matrix = xgboost_dask.DaskQuantileDMatrix(
            client,
            columns["codes"],
            columns["residual"],
            label_lower_bound=columns["capacity"],
            label_upper_bound=columns["first"],
        )
        matrix._ref = _KnownBins(features)
        return xgboost_dask.train(
            client,
            parameters,
            matrix,
            rounds,
            obj=objective,
            callbacks=[objective],
            verbose_eval=False,
            coll_cfg=_collective(watch),
        )["booster"]

    try:
        return trees.scaled(
            watch.during(partial(client.within, list(sizes), run), _stale_lock_breaker(watch))
        )
    except Lost:
        _free_survivors(watch, list(sizes))
        raise
    finally:
        client.abandon()


def _free_survivors(watch: Watch, workers: list[str]) -> None:
    """Stop those of XGBoost's `workers` that still answer from waiting for the others."""
    answering = watch.answering()
    survivors = [worker for worker in workers if worker in answering]

    async def close() -> Any:
        return await watch.client.run(close_listeners, workers=survivors, on_error="ignore")

    if survivors:
        with suppress(OSError):  # One more may be gone, which the next attempt notices.
            watch.call(close)


def _as_dask_arrays(
    watch: Watch, stacked: dict[str, Future], sizes: dict[str, int], features: int
) -> dict[str, da.Array]:
    """Each field of `Rows` as one array, with a block on each of the workers in `sizes`."""
    workers = list(sizes)

    def build(field: str) -> da.Array:
        name, pick = f"{field}-{uuid.uuid4().hex}", operator.attrgetter(field)
        width, dtype = ([(features,)], np.uint8) if field == "codes" else ([], np.float32)
        graph = {(name, i, *[0] * len(width)): (pick, stacked[w]) for i, w in enumerate(workers)}
        return da.Array(graph, name, (tuple(sizes.values()), *width), dtype)

    names = [field.name for field in fields(sampling.Rows)]
    arrays = started(watch, [pinned(workers, partial(build, name)) for name in names])
    watch.wait(futures_of(arrays))
    return dict(zip(names, arrays))


class _KnownBins:
    """Tells XGBoost that each code is a bin, which halves the time that it needs to build its matrix.

    XGBoost takes its bins from a reference matrix, if it is given one. A matrix cannot be sent to a worker,
    so this makes one there when XGBoost asks for its `handle`. It relies on `xgboost.dask` passing `_ref` on.
    If that ever stops, XGBoost finds the same bins by itself, and only time is lost.
    """

    def __init__(self, features: int) -> None:
        self.features = features

    @property
    def handle(self) -> Any:
        codes = np.tile(np.arange(trees.BINS, dtype=np.uint8)[:, None], self.features)
        self._matrix = QuantileDMatrix(codes, nthread=1)
        return self._matrix.handle


def _collective(watch: Watch) -> collective.Config:
    """Where XGBoost's tracker listens: beside the scheduler, on the address at which the workers reach it."""

    def scheduler_address(dask_worker: Any) -> str:
        return str(dask_worker.scheduler.address)

    host = os.environ.get("SOLARBOOST_TRACKER_HOST")
    if not host:
        answers = watch.during(lambda: watch.client.run(scheduler_address, workers=watch.workers[:1]))
        host = get_address_host(next(iter(answers.values())))
    port = os.environ.get("SOLARBOOST_TRACKER_PORT", "0")
    if not port.isdigit() or int(port) > 65535:
        raise SolarBoostError(f"SOLARBOOST_TRACKER_PORT is {port!r}, which is not a port number")
    # Without its own timeout, the tracker would keep the others waiting for a silent worker for ever.
    seconds = int(watch.patience)
    return collective.Config(
        retry=1, timeout=seconds, tracker_host_ip=host, tracker_port=int(port), tracker_timeout=seconds
    )


def _stale_lock_breaker(watch: Watch) -> Callable[[], None]:
    """A function to call now and then while waiting for XGBoost. It releases the locks of dead clients.

    XGBoost locks its workers on the scheduler, and a client that is killed meanwhile never unlocks them.
    While XGBoost is really at work, each locked worker runs a pinned task. So a lock counts as stale once
    that has not been true for IDLE_LOCK_SECONDS.
    """
    since: dict[str, float] = {}

    def idle_holders(release: list[str], dask_scheduler: Any) -> list[str]:
        locks, workers = dask_scheduler.extensions["multi_locks"], dask_scheduler.workers
        for holder in release:
            if holder in locks.requests:
                locks.release(holder)
        holders = {queue[0] for queue in locks.locks.values() if len(queue) > 1}
        working = {w for w in workers if any(task.worker_restrictions for task in workers[w].processing)}
        return [holder for holder in holders if not working.issuperset(locks.requests[holder])]

    def poll() -> None:
        now = time.monotonic()
        stale = [holder for holder, start in since.items() if now - start > IDLE_LOCK_SECONDS]

        async def ask() -> Any:
            return await watch.client.run_on_scheduler(idle_holders, stale)

        with suppress(OSError):  # `Watch.check` reports a lost scheduler.
            idle = {holder: since.get(holder, now) for holder in watch.call(ask)}
            since.clear()
            since.update(idle)

    return poll
