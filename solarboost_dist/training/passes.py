"""The passes over all chunks.

Each starts its `tasks` where the chunks live, and brings back only summaries.
"""

from __future__ import annotations

import logging
from collections import Counter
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
from .placement import PerChunk, place
from .plan import by_region, chunk_numbers
from .training_set import TrainingSet

log = logging.getLogger(__name__)


class KalmanPass(NamedTuple):
    """Started, but perhaps not finished."""

    # Each chunk's `tasks.Output`, its `offset` as in `tasks`, and its planned `kalman.Surroundings`.
    output: PerChunk
    offsets: PerChunk
    around: PerChunk
    # Its `tasks.States`. None in the last pass, which `Passes.results` finishes.
    states: PerChunk | None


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

    @classmethod
    def load(
        cls, watch: Watch, data: TrainingSet, settings: Settings, cached: bool, surveys: PerChunk | None
    ) -> Passes:
        """Give each thread a like part of the chunks, or those that it has `surveys` of.

        With `cached`, the workers keep the features in memory.
        """
        readings = data.chunks(settings.seed)
        sizes = [size for plan in data.plans for size in plan.chunk_sizes()]
        placement = surveys.placement if surveys else place(sizes, watch)
        rows: Counter[str] = Counter()
        for worker, own in placement:
            rows[worker] += sum(len(readings[c].y) * readings[c].patch_count for c in own)
        loads = ", ".join(f"{count:,}" for count in rows.values())
        log.info("training on %s rows in %d chunks; by worker: %s", f"{rows.total():,}", len(readings), loads)
        if not cached:
            log.info(
                "the features do not fit in the workers' memory, so each pass streams them from the store"
            )
        chunks = PerChunk.of(watch, placement, readings).map(
            tasks.load,
            *([surveys] if surveys else []),
            physical_weights=data.physical_weights,
            bins=data.bins,
            keep=cached,
        )
        watch.wait(chunks.futures(), "computing features")
        return cls(data, settings, chunks)

    @property
    def watch(self) -> Watch:
        return self.chunks.watch

    def unit_output(self, stages: list[Forest], previous: PerChunk | None) -> PerChunk:
        """Start each chunk's `tasks.Output`.

        `previous` is the one without the last stage, if it is at hand.
        """
        needed = stages[:-1] if previous is None or self.settings.paper else []
        return self.chunks.map(
            tasks.unit_output,
            *([previous] if previous else []),
            earlier=trees.Tables.of(needed),
            newest=trees.Tables.of(stages[-1:]),
            paper=self.settings.paper,
        )

    def kalman(self, output: PerChunk, shifts: list[np.ndarray], last: bool) -> KalmanPass:
        """Start a pass: summarise each chunk, join each region's summaries, and recover each chunk's days.

        `shifts` has each region's daily shifts of the level.
        """
        plans, totals = self.data.plans, [daily.cumsum() for daily in shifts]
        offsets = self.chunks.like(
            [total[days.start : days.stop] for total, plan in zip(totals, plans) for days in plan.chunks]
        )
        priors = {own: region.walk.prior() for own, region in zip(chunk_numbers(plans), self.data.regions)}
        around = self.chunks.plan(tasks.kalman_summary, output, offsets).across(tasks.kalman_join, priors)
        states = None if last else self.chunks.map(tasks.kalman_recover, output, offsets, around)
        return KalmanPass(output, offsets, around, states)

    def summaries(self, output: PerChunk, found: KalmanPass) -> list[tasks.PassSummary]:
        """Wait for a pass, and return each region's summary."""
        assert found.states is not None
        lag = self.data.held_out_length
        by_chunk = self.chunks.map(tasks.pass_summary, output, found.offsets, found.states, lag=lag).gather()
        return [
            tasks.PassSummary(*map(np.concatenate, zip(*own))) for own in by_region(self.data.plans, by_chunk)
        ]

    def grow(self, output: PerChunk, states: PerChunk, rounds: int, stage: int, pilot: bool) -> Forest:
        """Sample rows, and grow a stage of `rounds` trees on them, against the capacities of `states`."""
        # The pilot only measures, so it makes do with half the rows.
        max_rows = np.inf if self.settings.paper else self.settings.max_rows / (2 if pilot else 1)
        steps = np.array([len(region.steps) for region in self.data.regions])
        size = sampling.sample_size(steps, np.array([plan.patch_count for plan in self.data.plans]), max_rows)
        rows = self.chunks.map(sampling.sample, output, states, size=size, pilot=pilot, stage=stage)
        feature_set = self.data.feature_set
        return boosting.grow(
            rows, size.rows, self.settings, len(feature_set.names), feature_set.axis.per_hour, rounds, stage
        )

    def results(self, found: KalmanPass) -> list[RegionResult]:
        """Finish the last pass, and return what each region is to save."""
        plans, out = self.data.plans, []
        # Only a chunk's last belief is at hand, so anchors lie at the ends of chunks.
        ends = [[days.stop for days in plan.chunks] for plan in plans]
        kept = [thinned_anchors(own, own[-1]) for own in ends]
        wanted = self.chunks.like([day in chosen for own, chosen in zip(ends, kept) for day in own])
        days = self.chunks.map(tasks.final_days, found.output, found.offsets, found.around, wanted)
        for own_ends, own in zip(ends, by_region(plans, days.gather("capacities"))):
            shares, fitted, beliefs = zip(*own)
            anchors = {day: belief for day, belief in zip(own_ends, beliefs) if belief is not None}
            out.append(RegionResult(DailyShares.concatenate(shares), anchors, np.concatenate(fitted)))
        return out
