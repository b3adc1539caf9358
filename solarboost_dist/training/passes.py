"""The passes over all chunks.

Each starts its `tasks` where the chunks live, and brings back only summaries.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solarboost_dist.cluster.watch import Watch
from solarboost_dist.model import trees
from solarboost_dist.model.capacity import DailyShares
from solarboost_dist.model.kalman import Belief
from solarboost_dist.model.tree_format import Forest
from solarboost_dist.options.settings import Settings
from solarboost_dist.saved_model import thinned_anchors

from . import boosting, sampling, tasks
from .placement import PerChunk, balance
from .plan import by_region
from .training_set import TrainingSet

log = logging.getLogger(__name__)


class KalmanPass(NamedTuple):
    """Started, but perhaps not finished."""

    # Each chunk's `tasks.Output`, its `offset` as in `tasks`, and its `tasks.States`.
    output: PerChunk
    offsets: PerChunk
    states: PerChunk


class RegionResult(NamedTuple):
    """What the last Kalman pass found for one region."""

    capacities: DailyShares
    # The filter's belief before some days, counted from the first. The level's shifts are left out of it.
    anchors: dict[int, Belief]
    # For each reading that was trained on: its output over the register, as the model has it.
    fitted: np.ndarray


@dataclass
class Passes:
    """A training set, spread over the workers."""

    data: TrainingSet
    settings: Settings
    # Each chunk's `tasks.Chunk`.
    chunks: PerChunk
    # Whether the workers keep the features and the unit output in memory.
    cached: bool

    @classmethod
    def load(cls, watch: Watch, data: TrainingSet, settings: Settings, cached: bool) -> Passes:
        """Give each worker a like number of rows, and wait until it has their features."""
        readings = data.chunks(settings.seed)
        rows = np.array([len(chunk.y) * chunk.patch_count for chunk in readings])
        placement = balance(rows.tolist(), watch.workers)
        loads = ", ".join(f"{rows[chunks].sum():,}" for chunks in placement.values())
        log.info("training on %s rows in %d chunks; by worker: %s", f"{rows.sum():,}", len(readings), loads)
        if not cached:
            log.info(
                "the features do not fit in the workers' memory, so each pass streams them from the store"
            )
        chunks = PerChunk.of(watch, placement, readings).map(
            tasks.load, physical_weights=data.physical_weights, bins=data.bins, keep=cached
        )
        watch.wait(chunks.futures(), "computing features")
        return cls(data, settings, chunks, cached)

    @property
    def watch(self) -> Watch:
        return self.chunks.watch

    def unit_output(self, stages: list[Forest], previous: PerChunk | None) -> PerChunk:
        """Start each chunk's `tasks.Output`.

        `previous` is the one without the last stage, if it is at hand.
        """
        reused = previous is not None and self.cached
        return self.chunks.map(
            tasks.unit_output,
            *([previous] if previous else []),
            earlier=b"" if reused else trees.joined(stages[:-1]),
            newest=trees.joined(stages[-1:]),
            paper=self.settings.paper,
        )

    def kalman(self, output: PerChunk, shifts: list[np.ndarray], covariance: bool) -> KalmanPass:
        """Start a pass: summarise each chunk, join each region's summaries, and recover each chunk's days.

        `shifts` has each region's daily shifts of the level.
        """
        plans, totals = self.data.plans, [daily.cumsum() for daily in shifts]
        offsets = self.chunks.like(
            [total[days.start : days.stop] for total, plan in zip(totals, plans) for days in plan.chunks]
        )
        summaries = by_region(plans, self.chunks.map(tasks.kalman_summary, output, offsets).futures())
        surroundings = []
        for region, own, workers in zip(
            self.data.regions, summaries, by_region(plans, self.chunks.workers())
        ):
            joined = self.watch.submit(workers[0], tasks.kalman_join, own, region.walk.prior())
            surroundings += self.watch.items(workers[0], joined, len(own))
        around = self.chunks.like(surroundings)
        return KalmanPass(
            output,
            offsets,
            self.chunks.map(tasks.kalman_recover, output, offsets, around, covariance=covariance),
        )

    def summaries(self, output: PerChunk, found: KalmanPass) -> list[tasks.PassSummary]:
        """Wait for a pass, and return each region's summary."""
        lag = self.data.held_out_length
        by_chunk = self.chunks.map(tasks.pass_summary, output, found.offsets, found.states, lag=lag).gather()
        return [
            tasks.PassSummary(*map(np.concatenate, zip(*own))) for own in by_region(self.data.plans, by_chunk)
        ]

    def grow(self, output: PerChunk, found: KalmanPass, rounds: int, stage: int, pilot: bool) -> Forest:
        """Sample rows, and grow a stage of `rounds` trees on them."""
        # The pilot only measures, so it makes do with half the rows.
        max_rows = np.inf if self.settings.paper else self.settings.max_rows / (2 if pilot else 1)
        steps = np.array([len(region.steps) for region in self.data.regions])
        size = sampling.sample_size(steps, np.array([plan.patch_count for plan in self.data.plans]), max_rows)
        rows = self.chunks.map(sampling.sample, output, found.states, size=size, pilot=pilot, stage=stage)
        feature_set = self.data.feature_set
        return boosting.grow(
            rows, self.settings, len(feature_set.names), feature_set.axis.per_hour, rounds, stage
        )

    def results(self, found: KalmanPass) -> list[RegionResult]:
        """Wait for the last pass, which must have covariances, and return what each region is to save."""
        plans, out = self.data.plans, []
        fits = by_region(
            plans, self.chunks.map(tasks.final_fit, found.output, found.states).gather("capacities")
        )
        places = by_region(plans, list(zip(self.chunks.workers(), found.states.futures())))
        for plan, own_fits, own_places in zip(plans, fits, places):
            # Only a chunk's last belief is at hand, so anchors lie at the ends of chunks.
            ending = {days.stop: place for days, place in zip(plan.chunks, own_places)}
            days = thinned_anchors(list(ending), plan.readings.day_count)
            chosen = [ending[day] for day in days]
            beliefs = [self.watch.submit(worker, tasks.last_belief, states) for worker, states in chosen]
            (shares, fitted), anchors = zip(*own_fits), dict(zip(days, self.watch.gather(beliefs)))
            out.append(RegionResult(DailyShares.concatenate(shares), anchors, np.concatenate(fitted)))
        return out
