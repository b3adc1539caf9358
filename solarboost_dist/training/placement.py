"""One Python object for each chunk, held as Dask arrays that stay on the workers they were given."""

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
    """Give the largest chunk left to the least loaded worker. Workers that get none are left out."""
    load = np.zeros(len(workers))
    shares: list[list[int]] = [[] for _ in workers]
    for chunk in np.argsort(-np.asarray(sizes), kind="stable"):
        least = load.argmin()
        shares[least].append(int(chunk))
        load[least] += sizes[chunk] + 1
    return {worker: sorted(share) for worker, share in zip(workers, shares) if share}


def boxed(value: Any) -> np.ndarray:
    box = np.empty(1, object)
    box[0] = value
    return box


class _OnBoxes:
    def __init__(self, function: Callable[..., Any], constants: dict[str, Any]) -> None:
        self.function, self.constants = function, constants

    def __call__(self, *boxes: np.ndarray) -> np.ndarray:
        return boxed(self.function(*(box[0] for box in boxes), **self.constants))


@dataclass
class Blocks:
    watch: Watch
    # The chunk numbers on each worker, and that worker's array with a block for each.
    placement: dict[str, list[int]]
    arrays: dict[str, da.Array]

    @classmethod
    def of(cls, watch: Watch, placement: dict[str, list[int]], items: Sequence[Any]) -> Blocks:
        """From a value for each chunk, or from a future of a `boxed` value."""
        arrays = {}
        for worker, chunks in placement.items():
            name = f"chunk-{uuid.uuid4().hex}"
            blocks = [items[c] if isinstance(items[c], Future) else boxed(items[c]) for c in chunks]
            graph = {(name, position): block for position, block in enumerate(blocks)}
            arrays[worker] = da.Array(graph, name, ((1,) * len(chunks),), meta=_META)
        return cls(watch, placement, arrays)

    def like(self, items: Sequence[Any]) -> Blocks:
        return Blocks.of(self.watch, self.placement, items)

    def map(self, function: Callable[..., Any], *others: Blocks, **constants: Any) -> Blocks:
        """Start `function(own, *others', **constants)` for each chunk, where the chunk lives."""
        arrays = {}
        for worker, own in self.arrays.items():
            name = f"{function.__name__}-{uuid.uuid4().hex}"
            inputs = [own, *(other.arrays[worker] for other in others)]
            result = da.map_blocks(_OnBoxes(function, constants), *inputs, name=name, meta=_META)
            arrays[worker] = self.watch.client.persist(
                result, workers=[worker], priority=PRIORITY, optimize_graph=False, fifo_timeout=0
            )
        return Blocks(self.watch, self.placement, arrays)

    def futures(self) -> list[Future]:
        """Of the boxed results, in chunk order."""
        found = {
            self.placement[w][f.key[1]]: f for w, array in self.arrays.items() for f in futures_of(array)
        }
        return [found[chunk] for chunk in range(len(found))]

    def owners(self) -> list[str]:
        owner = {chunk: worker for worker, chunks in self.placement.items() for chunk in chunks}
        return [owner[chunk] for chunk in range(len(owner))]

    def gather(self, label: str | None = None) -> list[Any]:
        return [box[0] for box in self.watch.gather(self.futures(), label)]
