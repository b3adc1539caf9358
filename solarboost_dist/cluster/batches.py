"""Cutting a row of items into batches of like size."""

from collections.abc import Sequence

import numpy as np


def divide(sizes: Sequence[float], count: int) -> list[range]:
    """`count` runs of items, none of them empty, with about the same total size. There must be enough items.

    >>> divide([5, 4, 9, 1], 2)
    [range(0, 2), range(2, 4)]
    """
    before, runs, start = np.r_[0, np.cumsum(np.asarray(sizes) + 1e-9)], [], 0
    for left in range(count, 0, -1):
        goal = before[start] + (before[-1] - before[start]) / left
        ends = np.arange(start + 1, len(sizes) - left + 2)
        stop = int(ends[np.abs(before[ends] - goal).argmin()]) if left > 1 else len(sizes)
        runs.append(range(start, stop))
        start = stop
    return runs
