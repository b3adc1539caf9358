"""One stage of trees, through `xgboost.dask.train`."""

from __future__ import annotations

import logging
import operator
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import dask.array as da
import numpy as np
from distributed import Future
from distributed.comm import get_address_host
from xgboost import QuantileDMatrix, collective
from xgboost import dask as xgboost_dask

from solarboost_dist.cluster.loopback import confine_listeners
from solarboost_dist.cluster.sharing import pinning
from solarboost_dist.cluster.watch import Watch
from solarboost_dist.errors import SolarBoostError
from solarboost_dist.model import trees
from solarboost_dist.model.objective import Objective
from solarboost_dist.options.settings import Settings

from . import tasks
from .placement import Blocks

log = logging.getLogger(__name__)
IDLE_LOCK_SECONDS = 5.0


def grow(rows: Blocks, settings: Settings, features: int, per_hour: float, rounds: int, stage: int) -> bytes:
    """Grow `rounds` trees on the sampled rows, which stay on their workers."""
    watch, parts = rows.watch, rows.futures()
    stacked = {
        w: watch.submit(w, tasks.stack, [parts[c] for c in chunks]) for w, chunks in rows.placement.items()
    }
    counts = dict(zip(stacked, watch.gather([watch.submit(w, tasks.count, f) for w, f in stacked.items()])))
    sizes = {worker: size for worker, (size, _) in counts.items() if size}
    log.debug("rows on each worker: %s", list(sizes.values()))
    columns = [[watch.submit(w, operator.itemgetter(i), stacked[w]) for w in sizes] for i in range(4)]
    watch.wait([future for column in columns for future in column])
    codes = _array(columns[0], list(sizes.values()), (features,), np.uint8)
    residual, capacity, first = (
        _array(column, list(sizes.values()), (), np.float32) for column in columns[1:]
    )
    objective = Objective(settings.learning_rate, settings.paper, confine_listeners)
    parameters = trees.parameters(
        settings, features, sum(steps for _, steps in counts.values()), per_hour, stage
    )

    def run() -> Any:
        with pinning(watch.client, list(sizes)) as client:
            matrix = xgboost_dask.DaskQuantileDMatrix(
                client, codes, residual, label_lower_bound=capacity, label_upper_bound=first
            )
            matrix._ref = _Cuts(features)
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
        return trees.scaled(watch.during(run, _stale_lock_breaker(watch)))
    except BaseException:
        watch.cancel(list(stacked.values()))
        raise


class _Cuts:
    """A reference matrix with a bin for each code, made on the worker, as a matrix cannot be sent.

    It spares XGBoost the quantile sketch, which finds those same bins and takes half the time to
    build a matrix. `xgboost.dask` hands `_ref` on to `QuantileDMatrix`; without it, only time is lost.
    """

    def __init__(self, features: int) -> None:
        self.features = features

    @property
    def handle(self) -> Any:
        codes = np.tile(np.arange(trees.BINS, dtype=np.uint8)[:, None], self.features)
        self._matrix = QuantileDMatrix(codes, nthread=1)
        return self._matrix.handle


def _array(futures: list[Future], sizes: list[int], shape: tuple[int, ...], dtype: type) -> da.Array:
    return da.concatenate([da.from_delayed(f, (size, *shape), dtype) for f, size in zip(futures, sizes)])


def _collective(watch: Watch) -> collective.Config:
    """The tracker runs beside the scheduler, on the address at which the workers reach it."""

    def scheduler_address(dask_worker: Any) -> str:
        return str(dask_worker.scheduler.address)

    host = os.environ.get("SOLARBOOST_TRACKER_HOST")
    if not host:
        answers = watch.during(lambda: watch.client.run(scheduler_address, workers=watch.workers[:1]))
        host = get_address_host(next(iter(answers.values())))
    port = os.environ.get("SOLARBOOST_TRACKER_PORT", "0")
    if not port.isdigit() or int(port) > 65535:
        raise SolarBoostError(f"SOLARBOOST_TRACKER_PORT is {port!r}, which is not a port number")
    return collective.Config(
        retry=1, timeout=int(watch.patience), tracker_host_ip=host, tracker_port=int(port)
    )


def _stale_lock_breaker(watch: Watch) -> Callable[[], None]:
    """XGBoost locks its workers on the scheduler, and a client killed meanwhile never unlocks them.

    XGBoost at work has a task pinned to each locked worker. The returned poll releases a lock for which
    that has not been so for IDLE_LOCK_SECONDS.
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
