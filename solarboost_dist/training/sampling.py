"""The rows that a stage's trees see: one for each sampled step and patch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solarboost_dist.columns import Columns

from .tasks import Chunk, Held, Output, States, capacities_of, fitted

# Each step keeps at least this many patches. If that is still too many rows, steps are left out.
LEAST_WIDTH = 12


class SampleSize(NamedTuple):
    # The part of the steps to take.
    fraction: float
    # The most patches to take at each step.
    width: int
    # About how many rows that makes.
    rows: int


@dataclass(frozen=True)
class Rows(Columns):
    """Training rows, in the form that `Objective` reads. A step's rows lie together."""

    # row × feature.
    codes: np.ndarray
    # The residual of the row's step. It and `capacity` are multiplied by the root of the reading's weight.
    residual: np.ndarray
    capacity: np.ndarray
    # 1 on a step's first row, else 0.
    first: np.ndarray


class RowCount(NamedTuple):
    rows: int
    steps: int


def sample_size(steps: np.ndarray, patches: np.ndarray, max_rows: float) -> SampleSize:
    """The largest sample within `max_rows`, given each region's number of steps and of patches.

    Each step has its own reading, while neighbouring patches repeat each other. So patches are given up
    first.

    >>> sample_size(np.array([1000]), np.array([100]), max_rows=20_000)
    SampleSize(fraction=1.0, width=20, rows=20000)
    """
    widths = np.arange(min(LEAST_WIDTH, patches.max()), patches.max() + 1)
    rows = np.minimum(patches, widths[:, None]) @ steps
    best = max(int(np.searchsorted(rows, max_rows, "right")) - 1, 0)
    return SampleSize(
        float(min(1.0, max_rows / rows[best])), int(widths[best]), int(min(rows[best], max_rows))
    )


def sample(
    chunk: Chunk, output: Output, found: States | Held, size: SampleSize, pilot: bool, stage: int
) -> Rows:
    """One chunk's rows. The pilot gets none of the held-out days.

    The residual always comes from all patches, so a stage corrects what the last one's sample missed.
    """
    readings, rng = chunk.readings, np.random.default_rng([*chunk.readings.seed, stage])
    capacities = capacities_of(readings, found.best)
    residual = fitted(readings, output, capacities) - readings.y
    drawn = rng.random(len(readings.y)) < size.fraction
    steps = np.flatnonzero(drawn & ~(pilot & readings.held_out[readings.day]))
    codes, day, at = chunk.codes(), readings.day[steps], chunk.positions[steps]
    if size.width >= readings.patch_count:
        codes, weights = codes[:, at], capacities[day]
    else:
        # Patches are drawn in proportion to their capacity, so each draw stands for an equal part of it.
        level = capacities.sum(axis=1, keepdims=True)
        patches = _draw_patches(capacities / level, day, size.width, rng)
        codes = codes.reshape(len(codes), -1).take(at[:, None] * readings.patch_count + patches, axis=1)
        weights = np.repeat(level[day] / size.width, size.width, axis=1)
    weights = (weights * readings.root_weight[steps, None]).astype(np.float32)
    first = np.zeros_like(weights)
    first[:, 0] = 1
    return Rows(
        codes=codes.reshape(len(codes), -1).T.copy(),
        residual=np.repeat(residual[steps].astype(np.float32), weights.shape[1]),
        capacity=weights.ravel(),
        first=first.ravel(),
    )


def _draw_patches(shares: np.ndarray, day: np.ndarray, width: int, rng: np.random.Generator) -> np.ndarray:
    """step × `width` patches by systematic sampling. `shares` is day × patch, and `day` is each step's."""
    count = shares.shape[1]
    # Summed across all days at once, day d's shares run from d to d + 1.
    ladder = shares.cumsum()
    draws = day[:, None] + (np.arange(width) + rng.random((len(day), 1))) / width
    return np.asarray((np.searchsorted(ladder, draws) - day[:, None] * count).clip(0, count - 1))


def count(rows: Rows) -> RowCount:
    return RowCount(len(rows), int(np.count_nonzero(rows.first)))
