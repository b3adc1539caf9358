"""What there is to train on: each region's days, cut into chunks, and whether they fit in memory."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.features import Recipe, Source
from solarboost_dist.options.settings import Settings
from solarboost_dist.region_data.readings import Days, first_sight, site_of
from solarboost_dist.screening import readings as quality
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Calendar, iso

log = logging.getLogger(__name__)
CHUNK_CELLS = 800_000  # Steps × grids, night included.
CHUNK_DAYS = 64
# Smaller data is still cut into about this many chunks, so that workers get like shares, but not
# into chunks of so few cells that their tasks cost more than their work. The workers play no part,
# so that their number does not change the result.
LEAST_CHUNKS, LEAST_CELLS = 16, 5000
# Measured: a worker with its imports, and the working memory of a chunk's cell and of a sampled row.
WORKER_BYTES = 350e6
CELL_BYTES = 150
ROW_BYTES = 120


@dataclass
class RegionPlan:
    name: str
    source: Source
    calendar: Calendar
    days: Days
    chunk_days: int = CHUNK_DAYS

    @property
    def cuts(self) -> list[int]:
        """The block at which each chunk begins, counted from the first, and the one after the last."""
        blocks = len(self.days.edges) - 1
        return [*range(0, blocks, self.chunk_days), blocks]

    @property
    def cells(self) -> int:
        return len(self.source.site.prior)


def recipe_of(store: Store, settings: Settings) -> Recipe:
    located = all(region.latitude is not None for region in store.regions.values())
    return Recipe(store.variables, store.axis, located, settings.paper)


def plan_region(
    store: Store, name: str, recipe: Recipe, settings: Settings, until: int, exclude: list[tuple[int, int]]
) -> RegionPlan | None:
    """None if no reading before `until` falls within the region's weather."""
    region, axis = store.region(name), store.axis
    source = Source(
        recipe, site_of(region, settings), store.weather(name, recipe.variables), axis.index(until)
    )
    seen = first_sight(store, name, source, store.timezone, until)
    if seen is None:
        return None
    return RegionPlan(name, source, seen[0], Days.read(store, name, recipe, *seen, until, exclude))


def _cut(plans: list[RegionPlan], settings: Settings) -> None:
    total = sum(len(p.days.power) * len(p.source.site.cells) for p in plans)
    cells = np.clip(total / LEAST_CHUNKS, LEAST_CELLS, CHUNK_CELLS)
    for p in plans:
        per_day = len(p.source.site.cells) * DAY / p.days.recipe.axis.step
        p.chunk_days = settings.chunk_days or int(np.clip(np.ceil(cells / per_day), 1, CHUNK_DAYS))


def plan(store: Store, settings: Settings, until: int | None) -> tuple[list[RegionPlan], int]:
    """The regions with something to train on, and the end of the readings used."""
    ends = [int(t[-1]) + store.axis.step for name in store.regions if len(t := store.readings(name)[0])]
    if not ends:
        raise SolarBoostError(f"{store.root}: has no power readings; add them with `ingest --append --power`")
    # A step that straddles `until` holds later output, so it is left out.
    until = max(ends) if until is None else store.axis.time(store.axis.index(until + 1) - 1)
    recipe = recipe_of(store, settings)
    exclude = quality.exclusions(settings.exclude, store.timezone, list(store.regions))
    found = [plan_region(store, name, recipe, settings, until, exclude[name]) for name in store.regions]
    plans = [p for p in found if p]
    if not plans:
        raise SolarBoostError(
            f"{store.root}: power and weather do not overlap before {iso(until, store.timezone)}; "
            "`solarboost info` shows their periods"
        )
    widest = max(plans, key=lambda p: p.cells)
    if settings.paper and settings.learning_rate * widest.cells >= 2:
        raise SolarBoostError(
            f"--preset paper would diverge on region {widest.name!r}: the paper's Hessian makes the real "
            f"step the learning rate times the grid count, here {settings.learning_rate:g} × {widest.cells}, "
            "and it must be below 2. Use the default preset, or merge grids with --grids"
        )
    _cut(plans, settings)
    return plans, until


def describe(store: Store, recipe: Recipe) -> None:
    if not recipe.solar:
        log.info(
            "no variable is named 'irradiance': features are used as given, with no physics, night, "
            "mask or clip"
        )
    elif not recipe.located:
        unlocated = [r.name for r in store.regions.values() if r.latitude is None]
        log.info("no coordinates for %s: the sun's position is not a feature", some(unlocated))


def fits_in_memory(plans: list[RegionPlan], settings: Settings, workers: list[dict[str, Any]]) -> bool:
    """Whether features can stay in memory, or must be read again for each pass. Refuses if neither fits."""
    recipe = plans[0].source.recipe
    per_day, features = DAY / recipe.axis.step, len(recipe.names)
    steps = np.array([np.isfinite(p.days.power).sum() * (0.55 if recipe.physical else 1) for p in plans])
    cells = np.array([p.cells for p in plans])
    modes = cells if settings.paper else np.minimum(cells, settings.modes)
    days = np.array([p.cuts[-1] for p in plans])
    chunks = np.array([len(p.cuts) - 1 for p in plans])
    rows = steps @ cells
    sample = rows if settings.paper else min(rows, settings.max_rows)
    spread = sample * (ROW_BYTES + 3 * features) + 8 * (steps @ modes) + 24 * (days @ cells)
    spread += 8 * (modes * (8 * modes + cells)) @ (chunks + days * settings.paper)
    one_chunk = max(
        (p.cuts[1] + 1) * (per_day * len(p.source.site.cells) * CELL_BYTES + 40 * m**2)
        for p, m in zip(plans, modes)
    )
    used, cached = min(len(workers), chunks.sum()), True
    for worker in workers:
        limit = worker["memory_limit"] or np.inf
        least = WORKER_BYTES + worker["nthreads"] * one_chunk + spread / used
        if least > 0.9 * limit:
            raise SolarBoostError(
                f"training needs about {least / 0.9 / 2**30:.2f} GiB on each of {used} workers, and worker "
                f"{worker['name']} has {limit / 2**30:.2f} GiB. Add workers or memory, use fewer threads, or "
                "lower the settings max_rows, chunk_days or modes"
            )
        cached &= least + rows * (features + 12) / used < 0.7 * limit
    return bool(cached)
