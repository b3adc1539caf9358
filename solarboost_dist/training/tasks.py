"""What runs on the workers, for one chunk of one region. Only these functions see time × grid arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solarboost_dist.features import IRRADIANCE, Source
from solarboost_dist.model import capacity, kalman, trees
from solarboost_dist.options.settings import Settings

from .placement import boxed


@dataclass
class Span:
    """Steps `start` to `stop` of a region, and which of them have a reading."""

    source: Source
    start: int
    stop: int
    read: np.ndarray


class Survey(NamedTuple):
    # Step numbers with a reading, weather and daylight, and the region's means at each.
    steps: np.ndarray
    terms: np.ndarray
    potential: np.ndarray
    without_weather: int
    without_power: int


def survey(span: Span, sample_rows: int) -> tuple[Survey, np.ndarray]:
    """Also returns a few rows of features, from which the bins are chosen."""
    inputs = span.source.inputs(span.start, span.stop)
    kept = np.flatnonzero(span.read[inputs.active])
    found = Survey(
        span.start + inputs.active[kept],
        inputs.mean_terms(span.source.site.prior)[kept],
        inputs.potential[kept],
        int((span.read & ~inputs.known).sum()),
        int((~span.read & inputs.known).sum()),
    )
    shape, rng = inputs.features[0].shape, np.random.default_rng(abs(span.start))
    count = sample_rows if len(kept) else 0
    at = rng.choice(kept, count), rng.integers(shape[1], size=count)
    return found, np.column_stack([np.broadcast_to(f, shape)[at] for f in inputs.features]).astype(np.float32)


def first(pair: tuple) -> object:
    return pair[0]


def second(pair: tuple) -> object:
    return pair[1]


def choose_bins(samples: list[np.ndarray]) -> list[np.ndarray]:
    return trees.bin_edges(np.concatenate([box[0] for box in samples]))


def choose_basis(span: Span, settings: Settings) -> np.ndarray:
    inputs, recipe = span.source.inputs(span.start, span.stop), span.source.recipe
    column = recipe.variables.index(IRRADIANCE) if recipe.solar else 0
    return capacity.basis(span.source.site, settings, inputs.features[column])


@dataclass
class Job:
    """A chunk's training steps. Readings are scaled by `root_weight`, which weights every square."""

    source: Source
    steps: np.ndarray
    y: np.ndarray
    root_weight: np.ndarray
    # Where each block begins in `steps`, and whether the pilot's trees must not see it.
    edges: np.ndarray
    held_out: np.ndarray
    basis: np.ndarray
    penalty: np.ndarray
    key: list[int]

    @property
    def block(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))


@dataclass
class Chunk:
    job: Job
    start: np.ndarray
    bins: list[np.ndarray]
    cache: tuple[np.ndarray, np.ndarray] | None = None

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        """The binned features (feature × step × cell) and the physical start (step × cell)."""
        steps, cells = self.job.steps, len(self.job.basis)
        if self.cache:
            return self.cache
        if not len(steps):
            return np.empty((len(self.bins), 0, cells), np.uint8), np.empty((0, cells), np.float32)
        inputs = self.job.source.inputs(steps[0], steps[-1] + 1)
        kept = np.searchsorted(inputs.active, steps - steps[0])
        return trees.to_bins([f[kept] for f in inputs.features], self.bins), inputs.start(self.start)[kept]


def load(job: Job, start: np.ndarray, bins: list[np.ndarray], keep: bool) -> Chunk:
    chunk = Chunk(job, start, bins)
    chunk.cache = chunk.read() if keep else None
    return chunk


class Output(NamedTuple):
    """A chunk under the trees so far."""

    # step × cell unit output; None when streaming.
    unit: np.ndarray | None
    # step × M: what each part of the state adds to the weighted reading.
    design: np.ndarray
    surrogate: tuple[np.ndarray, np.ndarray] | None


def unit_output(
    chunk: Chunk, previous: Output | None = None, *, earlier: bytes, newest: bytes, paper: bool
) -> Output:
    """With the `previous` stage's output in memory, only the newest trees are evaluated."""
    job, (codes, start) = chunk.job, chunk.read()
    kept = previous.unit if previous else None
    old = start + trees.evaluate_binned(earlier, codes) if kept is None else kept
    change = trees.evaluate_binned(newest, codes)
    unit, weight = old + change, job.root_weight[:, None]
    surrogate = None
    if paper:
        surrogate = capacity.surrogate_information(job.basis, old * weight, change * weight, job.y, job.edges)
    design = (unit @ job.basis * weight).astype(np.float32)
    return Output(unit if chunk.cache else None, design, surrogate)


def _information(job: Job, output: Output, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """About the state less `offset`: the level's known shifts, added up to each block."""
    G, g = output.surrogate or kalman.information(output.design, job.y, job.edges)
    return G, g - G[:, 0] * offset[:, None]


def kalman_summary(chunk: Chunk, output: Output, offset: np.ndarray) -> kalman.Summary:
    return kalman.summarise(*_information(chunk.job, output, offset), chunk.job.penalty)


def kalman_join(summaries: list[np.ndarray], prior: kalman.Belief) -> list[np.ndarray]:
    return [boxed(ends) for ends in kalman.join(prior, [box[0] for box in summaries])]


class States(NamedTuple):
    estimates: kalman.Estimates
    # What the trees are fitted against, and the model saves: block × M.
    states: np.ndarray
    last: kalman.Belief


def kalman_recover(
    chunk: Chunk,
    output: Output,
    offset: np.ndarray,
    ends: tuple[kalman.Belief, kalman.Belief],
    final: bool = False,
) -> States:
    estimates, last = kalman.recover(
        *_information(chunk.job, output, offset), chunk.job.penalty, *ends, final
    )
    states = (estimates.filtered[1:] if output.surrogate else estimates.smoothed).copy()
    states[:, 0] += offset
    return States(estimates, states, last)


def _fitted(job: Job, output: Output, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each block's capacities, and each step's weighted output under them."""
    level, shares = capacity.split(job.basis, states)
    capacities = level[:, None] * shares
    inside = np.linalg.lstsq(job.basis, capacities.T)[0].T
    return capacities, np.einsum("tm,tm->t", output.design, inside[job.block])


def score(
    chunk: Chunk, output: Output, offset: np.ndarray, found: States, lag: int
) -> tuple[np.ndarray, np.ndarray]:
    """The filter's level for each block, and forecasts of held-out steps from `lag` blocks before."""
    job, filtered = chunk.job, found.estimates.filtered
    past = filtered[np.maximum(np.arange(len(offset)) + 1 - lag, 0)]
    past[:, 0] += offset
    forecast = _fitted(job, output, past)[1] / job.root_weight
    return filtered[1:, 0] + offset, forecast[job.held_out[job.block]]


class Rows(NamedTuple):
    """Training rows, as `Objective` reads them."""

    codes: np.ndarray
    residual: np.ndarray
    capacity: np.ndarray
    first: np.ndarray


def sample(
    chunk: Chunk, output: Output, found: States, fraction: float, width: int, pilot: bool, stage: int
) -> Rows:
    """A `fraction` of the steps, each with all its cells or with `width` drawn by capacity.

    The residual always comes from all cells, so a stage corrects what the last one's draw missed.
    """
    job, rng = chunk.job, np.random.default_rng([*chunk.job.key, stage])
    capacities, fitted = _fitted(job, output, found.states)
    steps = np.flatnonzero((rng.random(len(job.y)) < fraction) & ~(pilot & job.held_out[job.block]))
    codes, block = chunk.read()[0], job.block[steps]
    if width >= len(job.basis):
        codes, weights = codes[:, steps], capacities[block]
    else:
        level = capacities.sum(axis=1, keepdims=True)
        # Systematic sampling; block b's cumulative shares run from b to b + 1.
        ladder = (capacities / level).cumsum()
        draws = block[:, None] + (np.arange(width) + rng.random((len(steps), 1))) / width
        cells = (np.searchsorted(ladder, draws) - block[:, None] * len(job.basis)).clip(0, len(job.basis) - 1)
        codes = codes.reshape(len(codes), -1).take(steps[:, None] * len(job.basis) + cells, axis=1)
        weights = np.repeat(level[block] / width, width, axis=1)
    weights = (weights * job.root_weight[steps, None]).astype(np.float32)
    starts = np.zeros_like(weights)
    starts[:, 0] = 1
    residual = np.repeat((fitted - job.y)[steps].astype(np.float32), weights.shape[1])
    return Rows(codes.reshape(len(codes), -1).T.copy(), residual, weights.ravel(), starts.ravel())


def stack(parts: list[np.ndarray]) -> Rows:
    return Rows(*(np.concatenate(column) for column in zip(*(box[0] for box in parts))))


def count(rows: Rows) -> tuple[int, int]:
    return len(rows.first), int(np.count_nonzero(rows.first))


def settle(chunk: Chunk, found: States) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    assert found.estimates.covariance is not None
    return capacity.settle(chunk.job.basis, found.states, found.estimates.covariance)


def last_belief(found: np.ndarray) -> kalman.Belief:
    return kalman.Belief(*found[0].last)
