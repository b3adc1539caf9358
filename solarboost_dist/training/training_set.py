"""The data as training sees it, once `prepare` has screened it.

The client holds all of this, so none of it is as large as step × patch.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from solarboost_dist.columns import Columns
from solarboost_dist.features import FeatureSet
from solarboost_dist.model.random_walk import RandomWalk
from solarboost_dist.options.settings import Settings
from solarboost_dist.region_data.register import Calibration
from solarboost_dist.screening.periods import MaskedPeriods
from solarboost_dist.screening.readings import DailyEnergy

from .plan import RegionPlan
from .survey import UsableSteps
from .tasks import ChunkReadings


@dataclass(frozen=True)
class TrainingSteps(Columns):
    """A row for each reading that is trained on."""

    usable: UsableSteps
    # Its day, counted from the region's first.
    day: np.ndarray
    # Output divided by the register.
    y: np.ndarray
    # Above 0, and up to 1.
    weight: np.ndarray


@dataclass
class TrainingRegion:
    """One region, ready to train on."""

    plan: RegionPlan
    calibration: Calibration
    basis: np.ndarray
    walk: RandomWalk
    # MW at every step of the plan's days.
    register: np.ndarray
    masked: MaskedPeriods
    steps: TrainingSteps
    # For each day: its energy, the factor of its jump, and whether the pilot's trees must not see it.
    energy: DailyEnergy
    jumps: np.ndarray
    held_out: np.ndarray

    @property
    def daily_register(self) -> np.ndarray:
        return self.plan.readings.at_day_ends(self.register)

    @property
    def held_out_steps(self) -> TrainingSteps:
        return self.steps[self.held_out[self.steps.day]]

    def level_by_jumps(self) -> np.ndarray:
        """Each day's level, as far as the jumps alone tell it.

        It is 1 from the last day on which the register caught up with a jump, or else from the first day.
        """
        level = self.jumps.cumprod()
        caught_up = np.abs(np.diff(np.log(self.daily_register * level))) < np.abs(np.log(self.jumps[1:])) / 2
        return np.asarray(level / level[np.flatnonzero(np.r_[True, caught_up])[-1]])


@dataclass
class TrainingSet:
    regions: list[TrainingRegion]
    # The weight of each term in the physical start.
    physical_weights: np.ndarray
    # For each feature, its `trees.bin_edges`.
    bins: list[np.ndarray]
    # Held-out days come in stretches of this many.
    held_out_length: int

    @property
    def plans(self) -> list[RegionPlan]:
        return [region.plan for region in self.regions]

    @property
    def feature_set(self) -> FeatureSet:
        return self.regions[0].plan.weather.feature_set

    def under(self, settings: Settings) -> TrainingSet:
        """With the penalties of other settings."""
        regions = [replace(region, walk=replace(region.walk, settings=settings)) for region in self.regions]
        return replace(self, regions=regions)

    def chunks(self, seed: int) -> list[ChunkReadings]:
        """What to send to the workers, region by region and in order of time."""
        out = []
        for number, region in enumerate(self.regions):
            day_starts, root_weight = region.plan.readings.edges, np.sqrt(region.steps.weight)
            spans, to_states = region.plan.spans(), np.linalg.pinv(region.basis).T
            y, edges = region.steps.y * root_weight, np.searchsorted(region.steps.usable.step, day_starts)
            for days, span in zip(region.plan.chunks, spans):
                own = slice(edges[days.start], edges[days.stop])
                chunk = ChunkReadings(
                    span=span,
                    steps=region.steps.usable.step[own],
                    y=y[own],
                    root_weight=root_weight[own],
                    edges=edges[days.start : days.stop + 1] - own.start,
                    held_out=region.held_out[days.start : days.stop],
                    basis=region.basis,
                    to_states=to_states,
                    penalty=region.walk.penalty(),
                    seed=[seed, number, days.start],
                )
                out.append(chunk)
        return out
