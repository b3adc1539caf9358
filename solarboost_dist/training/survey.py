"""The workers' part of `prepare`: a first look at each chunk's weather."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solarboost_dist.columns import Columns
from solarboost_dist.features import PANEL_TERM
from solarboost_dist.model import trees
from solarboost_dist.options.settings import Settings
from solarboost_dist.region_data.weather import RegionWeather

from .placement import unboxed


@dataclass
class ChunkSpan:
    """A chunk before its weather has been read."""

    weather: RegionWeather
    # Its first step number, and the one after its last.
    start: int
    stop: int
    # For each step.
    has_reading: np.ndarray


@dataclass(frozen=True)
class UsableSteps(Columns):
    """A row for each active step that has a reading."""

    # The step number.
    step: np.ndarray
    # step × term: the region's `Features.mean_terms`.
    terms: np.ndarray
    # As in `Features`.
    clear_sky: np.ndarray

    @property
    def irradiance(self) -> np.ndarray:
        """On the panels, in kW/m²."""
        return self.terms[:, PANEL_TERM]


class ChunkFindings(NamedTuple):
    """What the client needs to know of a chunk."""

    usable: UsableSteps
    # How many steps have only a reading, and how many only weather.
    without_weather: int
    without_power: int
    # For each grid: at how many of the usable steps its weather was filled in.
    filled: np.ndarray


class Survey(NamedTuple):
    findings: ChunkFindings
    # row × feature: a few random rows, from which the bins are chosen. They stay on the workers.
    sample: np.ndarray


def survey(span: ChunkSpan, sample_rows: int) -> Survey:
    features = span.weather.features(span.start, span.stop)
    kept = np.flatnonzero(span.has_reading[features.active])
    terms = features.mean_terms(span.weather.patches.starting_shares)
    findings = ChunkFindings(
        UsableSteps(span.start + features.active[kept], terms[kept], features.clear_sky[kept]),
        without_weather=int((span.has_reading & ~features.known).sum()),
        without_power=int((~span.has_reading & features.known).sum()),
        filled=features.filled[features.active[kept]].sum(axis=0),
    )
    shape, rng = features.columns[0].shape, np.random.default_rng(abs(span.start))
    count = sample_rows if len(kept) else 0
    rows = rng.choice(kept, count), rng.integers(span.weather.patches.count, size=count)
    sample = np.column_stack([np.broadcast_to(column, shape)[rows] for column in features.columns])
    return Survey(findings, sample.astype(np.float32))


def findings_of(found: Survey) -> ChunkFindings:
    return found.findings


def sample_of(found: Survey) -> np.ndarray:
    return found.sample


def choose_bins(boxed_samples: list[np.ndarray]) -> list[np.ndarray]:
    return trees.bin_edges(np.concatenate([unboxed(box) for box in boxed_samples]))


def choose_basis(span: ChunkSpan, settings: Settings) -> np.ndarray:
    return span.weather.basis(settings, span.start, span.stop)
