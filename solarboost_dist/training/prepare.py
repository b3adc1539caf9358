"""One pass over the store before any tree: screening, the physical start, bins and bases."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from solarboost_dist.cluster.watch import Watch
from solarboost_dist.errors import SolarBoostError
from solarboost_dist.model.capacity import Walk
from solarboost_dist.options.settings import Settings
from solarboost_dist.region_data.readings import announce, given_register
from solarboost_dist.screening import readings as quality
from solarboost_dist.screening.jumps import jumps
from solarboost_dist.screening.register import Register
from solarboost_dist.store import Store
from solarboost_dist.times import date_of, iso

from . import tasks
from .placement import Blocks, balance
from .plan import RegionPlan

log = logging.getLogger(__name__)
BIN_SAMPLE_ROWS = 100_000
LEAST_STEPS = 5
# The pull of the physical start's extra terms towards zero, for hourly data.
START_RIDGE = 0.5
HOLD_OUT_EVERY = 5


@dataclass
class Prepared:
    """A region ready to train on. The arrays from `steps` on cover the readings that are used."""

    plan: RegionPlan
    walk: Walk
    basis: np.ndarray
    own_register: np.ndarray
    unit_factor: float
    ratio: float
    # MW at every step of the plan's days.
    capacity: np.ndarray
    energy: np.ndarray
    flagged: np.ndarray
    # For each block, the factor by which the level is known to step.
    jumps: np.ndarray
    steps: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    terms: np.ndarray
    potential: np.ndarray

    @property
    def block(self) -> np.ndarray:
        return np.searchsorted(self.plan.days.edges, self.steps, "right") - 1

    @property
    def scale(self) -> np.ndarray:
        """Each block's level by the jumps alone. It is 1 at first, or from a jump in the register on."""
        scale, register = self.jumps.cumprod(), self.plan.days.closing(self.capacity)
        corrected = np.abs(np.diff(np.log(register * scale))) < np.abs(np.log(self.jumps[1:])) / 2
        return np.asarray(scale / scale[np.flatnonzero(np.r_[True, corrected])[-1]])


@dataclass
class Data:
    regions: list[Prepared]
    start: np.ndarray
    bins: list[np.ndarray]
    # For each region, which blocks the pilot's trees must not see; they come in runs of `run` days.
    held_out: list[np.ndarray]
    run: int

    def jobs(self, seed: int) -> list[tasks.Job]:
        out = []
        for number, (region, held_out) in enumerate(zip(self.regions, self.held_out)):
            plan, root = region.plan, np.sqrt(region.weight)
            y, edges = region.y * root, np.searchsorted(region.steps, plan.days.edges)
            for a, b in zip(plan.cuts, plan.cuts[1:]):
                own = slice(edges[a], edges[b])
                source = plan.source.within(plan.days.edges[a], plan.days.edges[b])
                readings = region.steps[own], y[own], root[own], edges[a : b + 1] - edges[a], held_out[a:b]
                out.append(
                    tasks.Job(source, *readings, region.basis, region.walk.penalty(), [seed, number, a])
                )
        return out


def by_region(plans: list[RegionPlan], items: list) -> list[list]:
    """Split a list with an item for each chunk."""
    ends = np.cumsum([len(plan.cuts) - 1 for plan in plans])
    return [items[a:b] for a, b in zip([0, *ends], ends)]


def prepare(watch: Watch, store: Store, plans: list[RegionPlan], settings: Settings, until: int) -> Data:
    spans = []
    for plan in plans:
        edges, read = plan.days.edges[plan.cuts], np.isfinite(plan.days.power)
        for a, b in zip(edges, edges[1:]):
            spans.append(tasks.Span(plan.source.within(a, b), a, b, read[a - edges[0] : b - edges[0]]))
    placement = balance([len(s.read) * len(s.source.site.cells) for s in spans], watch.workers)
    results = Blocks.of(watch, placement, spans).map(
        tasks.survey, sample_rows=BIN_SAMPLE_ROWS // len(spans) + 1
    )
    surveys = by_region(plans, results.map(tasks.first).gather("reading the weather"))
    usable = [sum(len(s.steps) for s in found) >= LEAST_STEPS for found in surveys]
    if not any(usable):
        raise SolarBoostError(
            f"{store.root}: has fewer than {LEAST_STEPS} daylight steps with both power and complete weather "
            f"before {iso(until, store.timezone)}; a step needs every variable at every grid"
        )
    bins = watch.submit(watch.workers[0], tasks.choose_bins, results.map(tasks.second).futures())
    kept = [group for group, use in zip(zip(plans, surveys, by_region(plans, spans)), usable) if use]
    bases = []
    for number, (_, found, own) in enumerate(kept):
        fullest = own[int(np.argmax([len(s.steps) for s in found]))]
        bases.append(
            watch.submit(
                watch.workers[-1 - number % len(watch.workers)], tasks.choose_basis, fullest, settings
            )
        )
    readings = [_calibrated(store, plan, found, until) for plan, found, _ in kept]
    no_history = np.empty((0, 2))
    verdicts = watch.gather(
        [
            watch.submit(w, r.plan.days.judge, r.at, r.terms[:, 0], r.capacity, settings, r.ratio, no_history)
            for w, r in zip(cycle(watch.workers), readings)
        ]
    )
    *bases, bins = watch.gather([*bases, bins])
    regions = [_screened(*parts, settings) for parts in zip(readings, verdicts, bases)]
    regions = [region for region in regions if len(region.steps)]
    if not regions:
        raise SolarBoostError(
            f"{store.root}: every reading before {iso(until, store.timezone)} is masked or excluded"
        )
    return Data(regions, _physical_start(regions, settings), bins, *_hold_out(regions))


class _Readings(NamedTuple):
    """A region before screening. The arrays from `at` on cover every reading with weather."""

    plan: RegionPlan
    own_register: np.ndarray
    unit_factor: float
    ratio: float
    capacity: np.ndarray
    slips: np.ndarray
    # Positions in the plan's days.
    at: np.ndarray
    terms: np.ndarray
    potential: np.ndarray


def _calibrated(store: Store, plan: RegionPlan, surveys: list[tasks.Survey], until: int) -> _Readings:
    name, days = plan.name, plan.days
    steps, terms, potential = (np.concatenate(column) for column in list(zip(*surveys))[:3])
    no_weather, no_power = sum(s.without_weather for s in surveys), sum(s.without_power for s in surveys)
    if no_weather or no_power:
        log.info(
            "%s: left out %d steps without power and %d without complete weather", name, no_power, no_weather
        )
    given, slips = None, np.empty((0, 4))
    if store.region(name).register:
        given, slips = given_register(store, name, until, until)
        if len(slips):
            log.warning(
                "%s: capacity jumps by a power of ten at %s; rescaled", name, iso(slips[0, 0], store.timezone)
            )
    at = steps - days.edges[0]
    own, factor, ratio = days.calibrate(name, at, terms[:, 0], given)
    capacity = (given or Register(*own.T)).at(days.times) * factor
    return _Readings(plan, own, factor, ratio, capacity, slips, at, terms, potential)


def _screened(read: _Readings, verdict: quality.Verdict, basis: np.ndarray, settings: Settings) -> Prepared:
    plan, own, factor, ratio, capacity, slips, at, terms, potential = read
    name, days, axis = plan.name, plan.days, plan.days.recipe.axis
    steps = at + days.edges[0]
    announce(name, verdict.reason)
    flagged = np.concatenate([slips, quality.runs(days.times[at], axis.step, verdict.reason, verdict.weight)])
    stepped = jumps(verdict.energy, days.closing(capacity))
    for block in np.flatnonzero(stepped != 1):
        since = date_of(days.first_day + int(block))
        log.warning("%s: output per capacity steps by a factor of %.2f on %s", name, stepped[block], since)
    keep = verdict.weight > 0
    return Prepared(
        plan,
        Walk(settings, axis.per_hour, basis.shape[1], len(own) > 0),
        basis,
        own,
        factor,
        ratio,
        capacity,
        verdict.energy,
        flagged,
        stepped,
        *(column[keep] for column in (steps, (days.power / capacity)[at], verdict.weight, terms, potential)),
    )


def _physical_start(regions: list[Prepared], settings: Settings) -> np.ndarray:
    """Weights of the terms, by ridge regression on the regions' means. The paper starts from zero."""
    if settings.paper:
        return np.zeros(1)
    terms = np.concatenate([r.terms * r.scale[r.block, None] for r in regions])
    y, weight = (np.concatenate([getattr(r, name) for r in regions]) for name in ("y", "weight"))
    ridge = np.diag(np.r_[1e-9, np.full(terms.shape[1] - 1, START_RIDGE * regions[0].walk.per_hour)])
    return np.asarray(np.linalg.solve((terms.T * weight) @ terms + ridge, (terms.T * weight) @ y))


def _hold_out(regions: list[Prepared]) -> tuple[list[np.ndarray], int]:
    """Every fifth run of days, counted back from the last, and the same days in all regions."""
    days = [np.unique(r.block) + r.plan.days.first_day for r in regions]
    every = np.unique(np.concatenate(days))
    run = int(np.clip(len(every) // 40, 1, 7))
    chosen = every[::-1][np.arange(len(every)) // run % HOLD_OUT_EVERY == 0]
    masks = []
    for region, own in zip(regions, days):
        # A region's first days have no past to forecast from.
        blocks = np.intersect1d(chosen, own[run:]) - region.plan.days.first_day
        masks.append(np.isin(np.arange(region.plan.cuts[-1]), blocks))
    return masks, run
