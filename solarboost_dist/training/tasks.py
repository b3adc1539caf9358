"""What a worker does with one chunk in each pass. Arrays of step × patch never leave the workers.

The filter's state here leaves out the level's known shifts. `offset` is their sum up to each of the chunk's
days, and is added back to the level afterwards. That keeps the random walk free of them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solarboost_dist.model import capacity, kalman, trees
from solarboost_dist.model.tree_format import Forest
from solarboost_dist.region_data.weather import RegionWeather

from .placement import boxed, unboxed


@dataclass
class ChunkReadings:
    """What the client sends to a worker for one chunk."""

    weather: RegionWeather
    # For each reading that is trained on: its step number, its output over the register times `root_weight`,
    # and the root of its weight. Squared errors of `y` are thus weighted.
    steps: np.ndarray
    y: np.ndarray
    root_weight: np.ndarray
    # Where each day begins among those readings, and where the last one ends.
    edges: np.ndarray
    # For each day, whether the pilot's trees must not see it.
    held_out: np.ndarray
    # The region's basis (patch × M), and its random walk's penalty (M).
    basis: np.ndarray
    penalty: np.ndarray
    # For sampling. It names the chunk, so the draws do not depend on the worker.
    seed: list[int]

    @property
    def day(self) -> np.ndarray:
        """Each reading's day, counted from the chunk's first."""
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    @property
    def patch_count(self) -> int:
        return len(self.basis)


class Binned(NamedTuple):
    """A chunk's features at the steps that are trained on."""

    # feature × step × patch; see `trees.to_bins`.
    codes: np.ndarray
    # step × patch unit output before any tree.
    physical_start: np.ndarray


@dataclass
class Chunk:
    """A chunk on its worker."""

    readings: ChunkReadings
    # As in `TrainingSet`.
    physical_weights: np.ndarray
    bins: list[np.ndarray]
    # None if memory is short, so that each pass reads the store again.
    cache: Binned | None = None

    def binned(self) -> Binned:
        if self.cache:
            return self.cache
        steps, patches = self.readings.steps, self.readings.patch_count
        if not len(steps):
            return Binned(
                np.empty((len(self.bins), 0, patches), np.uint8), np.empty((0, patches), np.float32)
            )
        features = self.readings.weather.features(steps[0], steps[-1] + 1)
        kept = np.searchsorted(features.active, steps - steps[0])
        codes = trees.to_bins([column[kept] for column in features.columns], self.bins)
        return Binned(codes, features.physical_start(self.physical_weights)[kept])


class Output(NamedTuple):
    """A chunk's unit output under the trees so far."""

    # step × patch. It is kept only if the features are.
    unit: np.ndarray | None
    # step × M: the unit output times the basis and `root_weight`, so that y ≈ design @ state.
    design: np.ndarray
    # Under `--preset paper`, what the filter gets in place of the design's own information.
    surrogate: kalman.Information | None


class States(NamedTuple):
    """A chunk's part of a Kalman pass."""

    # Without the level's shifts.
    estimates: kalman.Estimates
    # day × M, with the shifts: what the trees are fitted against, and the model saves.
    best: np.ndarray


class PassSummary(NamedTuple):
    """What the client needs of a chunk after a Kalman pass."""

    # For each day: the filter's level, with the shifts.
    level: np.ndarray
    # For each held-out reading: its output over the register, as forecast from earlier capacities.
    forecast: np.ndarray
    # The same, if the shares had stayed as they started.
    unmapped: np.ndarray


def load(readings: ChunkReadings, physical_weights: np.ndarray, bins: list[np.ndarray], keep: bool) -> Chunk:
    """With `keep`, compute the features now and hold on to them."""
    chunk = Chunk(readings, physical_weights, bins)
    chunk.cache = chunk.binned() if keep else None
    return chunk


def unit_output(
    chunk: Chunk, previous: Output | None = None, *, earlier: Forest, newest: Forest, paper: bool
) -> Output:
    """The output under the trees of the `earlier` stages and of the `newest` stage.

    If `previous` has kept the output under the earlier stages, only `newest` is evaluated.
    """
    readings, binned = chunk.readings, chunk.binned()
    old = previous.unit if previous else None
    if old is None:
        old = binned.physical_start + trees.evaluate_binned(earlier, binned.codes)
    change = trees.evaluate_binned(newest, binned.codes)
    unit, weight = old + change, readings.root_weight[:, None]
    surrogate = None
    if paper:
        surrogate = kalman.surrogate_information(
            readings.basis, old * weight, change * weight, readings.y, readings.edges
        )
    design = (unit @ readings.basis * weight).astype(np.float32)
    return Output(unit if chunk.cache else None, design, surrogate)


def _information(readings: ChunkReadings, output: Output, offset: np.ndarray) -> kalman.Information:
    G, g = output.surrogate or kalman.information(output.design, readings.y, readings.edges)
    return kalman.Information(G, g - G[:, kalman.LEVEL] * offset[:, None])


def kalman_summary(chunk: Chunk, output: Output, offset: np.ndarray) -> kalman.Summary:
    return kalman.summarise(_information(chunk.readings, output, offset), chunk.readings.penalty)


def kalman_join(boxed_summaries: list[np.ndarray], prior: kalman.Belief) -> list[np.ndarray]:
    """Runs once for each region. Returns each of its chunks' `Surroundings`, boxed."""
    return [boxed(around) for around in kalman.join(prior, [unboxed(box) for box in boxed_summaries])]


def kalman_recover(
    chunk: Chunk, output: Output, offset: np.ndarray, around: kalman.Surroundings, covariance: bool
) -> States:
    days = _information(chunk.readings, output, offset)
    estimates = kalman.recover(days, chunk.readings.penalty, around, covariance)
    # The paper only filters; we also smooth.
    best = (estimates.filtered[1:] if output.surrogate else estimates.smoothed).copy()
    best[:, kalman.LEVEL] += offset
    return States(estimates, best)


def capacities_of(readings: ChunkReadings, states: np.ndarray) -> np.ndarray:
    """From day × M states to day × patch capacities over the register. None is negative."""
    level, shares = capacity.level_and_shares(readings.basis, states)
    return np.asarray(level[:, None] * shares)


def fitted(readings: ChunkReadings, output: Output, capacities: np.ndarray) -> np.ndarray:
    """The model's value of each `ChunkReadings.y`, under day × patch `capacities`."""
    # The unit output may not have been kept, so the capacities are turned back into states.
    states, *_ = np.linalg.lstsq(readings.basis, capacities.T)
    return np.asarray(np.einsum("tm,tm->t", output.design, states.T[readings.day]))


def pass_summary(chunk: Chunk, output: Output, offset: np.ndarray, found: States, lag: int) -> PassSummary:
    """Held-out days are forecast from the filter's state `lag` days before, or else before the chunk."""
    readings, filtered = chunk.readings, found.estimates.filtered
    past = filtered[np.maximum(np.arange(len(offset)) + 1 - lag, 0)]
    past[:, kalman.LEVEL] += offset
    forecast = fitted(readings, output, capacities_of(readings, past)) / readings.root_weight
    unmapped = output.design[:, kalman.LEVEL] * past[readings.day, kalman.LEVEL] / readings.root_weight
    held_out = readings.held_out[readings.day]
    return PassSummary(filtered[1:, kalman.LEVEL] + offset, forecast[held_out], unmapped[held_out])


def final_fit(chunk: Chunk, output: Output, found: States) -> tuple[capacity.DailyShares, np.ndarray]:
    """The days' capacities, and each reading's output over the register under them."""
    assert found.estimates.covariance is not None
    readings = chunk.readings
    days = capacity.daily_shares(readings.basis, found.best, found.estimates.covariance)
    return days, fitted(readings, output, days.level[:, None] * days.shares) / readings.root_weight


def last_belief(boxed_states: np.ndarray) -> kalman.Belief:
    states: States = unboxed(boxed_states)
    return states.estimates.last
