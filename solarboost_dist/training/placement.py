"""Which worker holds each chunk, and running a function on every chunk where it lives."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from distributed import Future, futures_of

from solarboost_dist.cluster.sharing import PRIORITY
from solarboost_dist.cluster.watch import Watch

_META = np.empty(0, object)


def balance(sizes: Sequence[float], workers: Sequence[str]) -> dict[str, list[int]]:
    """Each worker's chunk numbers: the largest chunk left goes to the least loaded worker.

    Workers that get none are left out.

    >>> balance([5, 9, 3], ["a", "b"])
    {'a': [1], 'b': [0, 2]}
    """
    load = np.zeros(len(workers))
    assigned: list[list[int]] = [[] for _ in workers]
    for chunk in np.argsort(-np.asarray(sizes), kind="stable"):
        least = load.argmin()
        assigned[least].append(int(chunk))
        load[least] += sizes[chunk] + 1
    return {worker: sorted(chunks) for worker, chunks in zip(workers, assigned) if chunks}


def boxed(value: Any) -> np.ndarray:
    """Any object as an array of length 1, which is what a Dask block must be."""
    box = np.empty(1, object)
    box[0] = value
    return box


def unboxed(box: np.ndarray) -> Any:
    return box[0]


class _OnBoxes:
    """Lets a function of plain objects take and return boxes."""

    def __init__(self, function: Callable[..., Any], constants: dict[str, Any]) -> None:
        self.function, self.constants = function, constants

    def __call__(self, *boxes: np.ndarray) -> np.ndarray:
        return boxed(self.function(*map(unboxed, boxes), **self.constants))


@dataclass
class PerChunk:
    """One Python object for each chunk, which stays on that chunk's worker."""

    watch: Watch
    # By worker's address: the numbers of its chunks, and an array with a Dask block for each of them.
    placement: dict[str, list[int]]
    arrays: dict[str, da.Array]

    @classmethod
    def of(cls, watch: Watch, placement: dict[str, list[int]], items: Sequence[Any]) -> PerChunk:
        """From a value for each chunk, or from a future of a `boxed` value."""
        arrays = {}
        for worker, chunks in placement.items():
            name = f"chunk-{uuid.uuid4().hex}"
            blocks = [items[c] if isinstance(items[c], Future) else boxed(items[c]) for c in chunks]
            graph = {(name, position): block for position, block in enumerate(blocks)}
            arrays[worker] = da.Array(graph, name, ((1,) * len(chunks),), meta=_META)
        return cls(watch, placement, arrays)

    def like(self, items: Sequence[Any]) -> PerChunk:
        """Other values for the same chunks, on the same workers."""
        return PerChunk.of(self.watch, self.placement, items)

    def map(self, function: Callable[..., Any], *others: PerChunk, **constants: Any) -> PerChunk:
        """Start `function(own, *others', **constants)` for each chunk, where the chunk lives."""
        arrays = {}
        for worker, own in self.arrays.items():
            name = f"{function.__name__}-{uuid.uuid4().hex}"
            inputs = [own, *(other.arrays[worker] for other in others)]
            result = da.map_blocks(_OnBoxes(function, constants), *inputs, name=name, meta=_META)
            arrays[worker] = self.watch.client.persist(
                result, workers=[worker], priority=PRIORITY, optimize_graph=False, fifo_timeout=0
            )
        return PerChunk(self.watch, self.placement, arrays)

    def futures(self) -> list[Future]:
        """A future of each chunk's boxed value, in chunk order."""
        # A block's key is its array's name and its position.
        found = {
            self.placement[w][f.key[1]]: f for w, array in self.arrays.items() for f in futures_of(array)
        }
        return [found[chunk] for chunk in range(len(found))]

    def workers(self) -> list[str]:
        """Each chunk's worker, in chunk order."""
        owner = {chunk: worker for worker, chunks in self.placement.items() for chunk in chunks}
        return [owner[chunk] for chunk in range(len(owner))]

    def gather(self, label: str | None = None) -> list[Any]:
        """Wait for all values, and bring them to this process. `label` names the work in progress reports."""
        return [unboxed(box) for box in self.watch.gather(self.futures(), label)]
