"""From a source's own times to the store's steps."""

from typing import NamedTuple

import numpy as np

from solarboost_dist.features import solar
from solarboost_dist.times import HOUR, Axis

LONGEST_STEP = 6 * HOUR
# Added to the clear sky (W/m²), so that the clear-sky index stays finite at dawn.
TWILIGHT = 5.0


class Samples(NamedTuple):
    """Means over `start` to `end`, or instants where the two are equal; in order, without overlap."""

    start: np.ndarray
    end: np.ndarray
    # sample × grid
    values: np.ndarray


def held_on(samples: Samples, step: int | None, place: np.ndarray | None, flux: bool) -> Samples:
    """With a last instant kept for one more `step`, so that the next day's file joins on without a gap."""
    start, end, values = samples
    if not step or step > 3 * HOUR or not len(start) or start[-1] != end[-1]:
        return samples
    times, last = start[-1] + np.array([0, step]), values[-1:]
    if flux and place is not None:
        before, after = solar.clear_sky(solar.height(times, place))
        last = np.minimum(last / (before + TWILIGHT), 1.1) * after
    return Samples(np.r_[start, times[1]], np.r_[end, times[1]], np.concatenate([values, last]))


def resample(
    samples: Samples, axis: Axis, first: int, stop: int, coordinates: np.ndarray | None, flux: bool
) -> np.ndarray:
    """Means over steps `first` to `stop`; NaN where the source does not cover a step wholly.

    Radiation (`flux`) is interpolated as a share of the clear sky, and keeps each interval's energy.
    """
    start, end, values = samples
    out = np.full((stop - first, values.shape[1]), np.nan, np.float32)
    if not len(start):
        return out
    if ((end - start == axis.step) & ((start - axis.phase) % axis.step == 0)).all():
        steps = axis.indices(start)
        inside = (steps >= first) & (steps < stop)
        out[steps[inside] - first] = values[inside]
        return out
    fine = Axis(
        max(int(np.gcd.reduce(np.r_[axis.step, start - axis.phase, end - axis.phase])), 60), axis.phase
    )
    parts = axis.step // fine.step
    low, high = fine.index(start[0]), fine.index(end[-1])
    middle = fine.times(low, high) + fine.step / 2
    if not len(middle):
        return out

    def sky(times: np.ndarray) -> np.ndarray:
        if not flux or coordinates is None:
            return np.ones((len(times), 1), np.float32)
        return solar.clear_sky(solar.height(times, coordinates))

    floor = TWILIGHT if flux and coordinates is not None else 0
    shape, centre = sky(middle), (start + end) / 2
    touching = start[1:] == end[:-1]
    if (end > start).all() and (len(start) < 4 or touching.mean() > 0.25):
        owner = np.searchsorted(start, middle, "right") - 1
        covered = middle < end[owner]

        def means(series: np.ndarray) -> np.ndarray:
            bounds = np.minimum(np.searchsorted(middle, start), len(middle) - 1)
            sums = np.add.reduceat(np.where(covered[:, None], series, 0), bounds)
            return np.asarray(
                sums / np.maximum(np.bincount(owner, covered, len(start)), 1)[:, None], np.float32
            )

        shape = shape + (1e-3 if flux else 0)
        index = values / (means(shape) + floor)
        smooth = _between(centre, index, touching, middle)
        result = np.where(np.isnan(smooth), index[owner], smooth) * shape
        got = means(result)
        result = (
            result * np.divide(values, got, out=np.zeros_like(got), where=got != 0)[owner]
            if flux
            else result + (values - got)[owner]
        )
        result[~covered] = np.nan
    else:
        # A gap is a step of the source's if a gap next to it is as long, and otherwise missing data.
        gaps = np.diff(centre)
        regular = (gaps <= np.maximum(np.r_[0, gaps[:-1]], np.r_[gaps[1:], 0])) | (len(gaps) == 1)
        regular[-1:] |= gaps[-1:] <= 3 * HOUR  # A forecast's last step may be its first long one.
        there = sky(centre)
        weight = there / (there + floor) + 1e-6  # At night the index says nothing.
        usable = regular & (gaps <= LONGEST_STEP)
        index = _between(centre, weight * values / (there + floor), usable, middle) / _between(
            centre, weight, usable, middle
        )
        result = index * (shape + floor * (shape > 0))
    padded = np.full(((stop - first) * parts, values.shape[1]), np.nan, np.float32)
    a, b = max(low, first * parts), min(high, stop * parts)
    if a < b:
        padded[a - first * parts : b - first * parts] = result[a - low : b - low]
    return np.asarray(padded.reshape(stop - first, parts, -1).mean(axis=1))


def _between(times: np.ndarray, values: np.ndarray, usable: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Linear interpolation within the gaps that are `usable`; NaN elsewhere."""
    if len(times) < 2:
        return np.full((len(at), values.shape[1]), np.nan, np.float32)
    left = np.clip(np.searchsorted(times, at, "right") - 1, 0, len(times) - 2)
    part = (at - times[left]) / (times[left + 1] - times[left])
    part = np.where(usable[left] & (part >= 0) & (part <= 1), part, np.nan).astype(np.float32)[:, None]
    return np.asarray(values[left] * (1 - part) + values[left + 1] * part)
