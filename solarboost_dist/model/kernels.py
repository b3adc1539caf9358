"""The innermost loops of training, compiled by Numba. They release the GIL, so a worker's threads all work.

Each has a NumPy twin in the module that calls it. The twin serves small arrays, which then need not wait for
Numba to load, and the tests hold the two against each other. Compiled code is cached on disk.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])
# Rows evaluated at a time, so that they stay in the processor's first cache.
BATCH_ROWS = 2048
TABLE_STEPS = 8192


def _compiled(function: F) -> F:
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder can be written to, so each process compiles for itself.
        return cast(F, numba.njit(**options)(function))


@_compiled
def count_edges(values: np.ndarray, cuts: np.ndarray, out: np.ndarray) -> None:
    """For each of `values`, how many of the rising `cuts` are at most as large. The last cut must be NaN.

    A table gives the count up to the value's step of an even scale, and the few others are counted from there.
    """
    low, high = np.float64(cuts[0]), np.float64(cuts[max(len(cuts) - 2, 0)])
    scale = (TABLE_STEPS - 1) / (high - low) if high > low else 0.0

    def step(value: float) -> np.uint32:
        position = (value - low) * scale
        return np.uint32(min(position, TABLE_STEPS - 1.0) if position > 0 else 0.0)

    before = np.zeros(TABLE_STEPS + 1, np.uint8)
    for cut in cuts[:-1]:
        before[step(cut) + 1] += 1
    for i in range(TABLE_STEPS):
        before[i + 1] += before[i]
    for i in range(len(values)):
        code = np.uint32(before[step(values[i])])
        code = np.uint32(code + (cuts[code] <= values[i]))
        while cuts[code] <= values[i]:
            code = np.uint32(code + 1)
        out[i] = code


@_compiled
def add_trees(
    codes: np.ndarray, splits: np.ndarray, children: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    """Add the leaves that the rows of `codes` (feature × row) reach to `out`. See `trees.Tables`."""
    reached = np.empty(BATCH_ROWS, children.dtype)
    for start in range(0, len(out), BATCH_ROWS):
        total = out[start : start + BATCH_ROWS]
        for tree in range(len(values)):
            reached[:] = 0
            for node in range(values.shape[1]):
                own, left, right = children[tree, node, 0], children[tree, node, 1], children[tree, node, 2]
                if left:
                    column, limit = codes[splits[tree, node, 0]][start:], np.uint8(splits[tree, node, 1])
                    for i in range(len(total)):
                        child = right if column[i] >= limit else left
                        reached[i] = child if reached[i] == own else reached[i]
            leaves = values[tree]
            for i in range(len(total)):
                total[i] += leaves[reached[i]]


@_compiled
def filter_days(J: np.ndarray, h: np.ndarray, S: np.ndarray, penalty: np.ndarray) -> None:
    """In place, as `kalman._filter_days`."""
    size, row = len(penalty), np.empty(len(penalty))
    for day in range(len(S)):
        inverse = S[day]
        for i in range(size):
            for j in range(size):
                inverse[i, j] = J[day, i, j]
            inverse[i, i] += penalty[i]
        # Gauss-Jordan elimination. The matrix is positive definite, so it needs no pivoting.
        for k in range(size):
            scale = 1 / inverse[k, k]
            for j in range(size):
                row[j] = inverse[k, j] * scale
            for i in range(size):
                own = inverse[i]
                factor = own[k]
                for j in range(size):
                    own[j] -= factor * row[j]
                own[k] = -factor * scale
            row[k] = scale
            for j in range(size):
                inverse[k, j] = row[j]
        for i in range(size):
            for j in range(i):
                inverse[i, j] = inverse[j, i] = (inverse[i, j] + inverse[j, i]) / 2
        for i in range(size):
            for j in range(size):
                J[day + 1, i, j] -= penalty[i] * inverse[i, j] * penalty[j]
            J[day + 1, i, i] += penalty[i]
            for j in range(size):
                h[day + 1, j] += penalty[j] * inverse[i, j] * h[day, i]


@_compiled
def solve_days(J: np.ndarray, h: np.ndarray) -> np.ndarray:
    """J⁻¹ h for each day's positive definite J, by Gaussian elimination on its upper half."""
    means, size = h.copy(), h.shape[1]
    for day in range(len(J)):
        upper, z = J[day].copy(), means[day]
        for k in range(size):
            for i in range(k + 1, size):
                factor, pivot, own = upper[k, i] / upper[k, k], upper[k, i:], upper[i, i:]
                for j in range(len(own)):
                    own[j] -= factor * pivot[j]
                z[i] -= factor * z[k]
        for k in range(size - 1, -1, -1):
            for j in range(k + 1, size):
                z[k] -= upper[k, j] * z[j]
            z[k] /= upper[k, k]
    return means
