"""The workers' part of `prepare`: a glance at each chunk's weather, and then the one full reading of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solarboost_dist.columns import Columns
from solarboost_dist.features import PANEL_TERM, Features
from solarboost_dist.model import trees
from solarboost_dist.options.settings import Settings
from solarboost_dist.region_data.weather import RegionWeather
from solarboost_dist.times import DAY

LONG_STATE = 32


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


class Glance(NamedTuple):
    """At some or all of a chunk's steps."""

    # About how many usable steps the whole chunk has.
    usable: float
    # row × feature: a few random rows, from which the bins are chosen. They stay on the workers.
    sample: np.ndarray


class Encoded(NamedTuple):
    """A chunk's features at its usable steps, in the form that training keeps them."""

    # The step numbers.
    steps: np.ndarray
    # feature × step × patch; see `trees.to_bins`.
    codes: np.ndarray
    # Each physical term times the basis, as step × M. The terms' weights are not known yet. Those after the
    # first are small corrections, so for a long state they are kept in half precision.
    terms: list[np.ndarray]


class Survey(NamedTuple):
    findings: ChunkFindings
    # None if memory is short.
    encoded: Encoded | None


def glance(span: ChunkSpan, part: float, sample_rows: int) -> Glance:
    """Read whole days that make up about `part` of the chunk; or all of it, if those have no usable step."""
    rng, length = np.random.default_rng(abs(span.start)), span.stop - span.start
    day = DAY // span.weather.feature_set.axis.step
    read = min(length, math.ceil(part * length / day) * day)
    skipped = int(rng.integers(length - read + 1)) if read < length else 0
    features = span.weather.features(span.start + skipped, span.start + skipped + read)
    kept = np.flatnonzero(span.has_reading[skipped + features.active])
    if read < length and not len(kept) and span.has_reading.any():
        return glance(span, 1, sample_rows)
    shape, count = features.columns[0].shape, sample_rows if len(kept) else 0
    rows = rng.choice(kept, count), rng.integers(span.weather.patches.count, size=count)
    sample = np.column_stack([np.broadcast_to(column, shape)[rows] for column in features.columns])
    return Glance(len(kept) * length / read, sample.astype(np.float32))


def usable_count(found: Glance) -> float:
    return found.usable


def choose_bins(glances: list[Glance]) -> list[np.ndarray]:
    return trees.bin_edges(np.concatenate([found.sample for found in glances]))


def choose_basis(span: ChunkSpan, settings: Settings) -> np.ndarray:
    return span.weather.basis(settings, span.start, span.stop)


def survey(span: ChunkSpan, basis: np.ndarray, bins: list[np.ndarray], keep: bool) -> Survey:
    """With `keep`, the features stay on the worker."""
    features = span.weather.features(span.start, span.stop)
    kept = np.flatnonzero(span.has_reading[features.active])
    terms = features.mean_terms(span.weather.patches.starting_shares)
    findings = ChunkFindings(
        UsableSteps(span.start + features.active[kept], terms[kept], features.clear_sky[kept]),
        without_weather=int((span.has_reading & ~features.known).sum()),
        without_power=int((~span.has_reading & features.known).sum()),
        filled=features.filled[features.active[kept]].sum(axis=0),
    )
    return Survey(findings, encode(span, features, basis, bins) if keep else None)


def findings_of(found: Survey) -> ChunkFindings:
    return found.findings


def encode(span: ChunkSpan, features: Features, basis: np.ndarray, bins: list[np.ndarray]) -> Encoded:
    """`features` are those of the whole `span`."""
    read = span.has_reading[features.active]
    kept, basis = slice(None) if read.all() else read, basis.astype(np.float32)
    first, *others = (np.asarray(term[kept] @ basis, np.float32) for term in features.terms)
    return Encoded(
        span.start + features.active[kept],
        trees.to_bins([column[kept] for column in features.columns], bins),
        [first, *(term.astype(np.float16) if basis.shape[1] >= LONG_STATE else term for term in others)],
    )
