"""One region at one origin, as the baselines see it: the same readings, masks and features as SolarBoost."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.features import IRRADIANCE, Source
from solarboost_dist.options.settings import Settings
from solarboost_dist.region_data.readings import given_register
from solarboost_dist.screening import readings as quality
from solarboost_dist.screening.register import Register
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, HOUR
from solarboost_dist.training.plan import plan_region, recipe_of

# Larger regions are averaged down to this many cells, about the size of the paper's cities.
MOST_CELLS = 64
PIECE_CELLS = 1_000_000


@dataclass
class View:
    """The active steps of a period under one recipe. `at` are their positions in the period."""

    at: np.ndarray
    x: np.ndarray
    terms: np.ndarray
    known: np.ndarray
    dark: np.ndarray

    @classmethod
    def read(cls, source: Source, first: int, stop: int) -> View:
        size, parts = max(PIECE_CELLS // len(source.site.cells), 1), []
        for start in range(first, stop, size):
            inputs = source.inputs(start, min(start + size, stop))
            terms = inputs.mean_terms(source.site.prior)
            parts.append((start - first + inputs.active, inputs.matrix(), terms, inputs.known, inputs.dark))
        return cls(*(np.concatenate(column) for column in zip(*parts)))


@dataclass
class Problem:
    """Rows to fit (`x` is step × cell × feature) and rows to forecast, as shares of capacity."""

    x: np.ndarray
    terms: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    at: np.ndarray
    future: View

    @property
    def cut(self) -> int:
        """Where the last fifth begins, on which baselines are tuned."""
        return max(1, int(0.8 * len(self.y)))


class Case:
    def __init__(
        self, store: Store, name: str, origin: int, end: int, settings: Settings, until: int | None = None
    ) -> None:
        """Forecast `origin` to `end` from the readings before `until` (by default the origin)."""
        self.store, self.name, until = store, name, until or origin
        self.settings = Settings(
            grids=MOST_CELLS, exclude=settings.exclude, screen=settings.screen or settings.paper
        )
        excluded = quality.exclusions(settings.exclude, store.timezone, list(store.regions))[name]
        plan = plan_region(store, name, recipe_of(store, self.settings), self.settings, until, excluded)
        if plan is None:
            raise SolarBoostError(f"{store.root}: region {name!r} has no readings before the origin")
        self.plan, self.until = plan, until
        self.first, self.stop = store.axis.index(origin), store.axis.index(end)
        self.times = store.axis.times(self.first, self.stop)
        self.actual = store.power(name, self.first, self.stop)
        days = plan.days
        past = View.read(plan.source, days.edges[0], days.edges[-1])
        read = np.isfinite(days.power[past.at])
        at, reference = past.at[read], past.terms[read, 0]
        given = given_register(store, name, until, until)[0] if store.region(name).register else None
        own, factor, ratio = days.calibrate(name, at, reference, given)
        register = given or Register(*own.T)
        self.register = Register(register.times, register.values * factor)
        self.capacity, capacity = self.register.at(self.times), self.register.at(days.times)
        self.y, self.weight = days.power / capacity, 1.0 - days.excluded
        self.weight[at] = days.judge(at, reference, capacity, self.settings, ratio, np.empty((0, 2))).weight
        self.ours = self._problem(plan.source, past)

    def _problem(self, source: Source, past: View) -> Problem:
        used = np.isfinite(self.y[past.at]) & (self.weight[past.at] > 0)
        at, future = past.at[used], View.read(replace(source, horizon=None), self.first, self.stop)
        return Problem(past.x[used], past.terms[used], self.y[at], self.weight[at], at, future)

    @cached_property
    def papers(self) -> Problem:
        """With the paper's features, night included."""
        source, edges = self.plan.source, self.plan.days.edges
        source = replace(source, recipe=replace(source.recipe, paper=True))
        return self._problem(source, View.read(source, edges[0], edges[-1]))

    def megawatts(self, problem: Problem, forecast: np.ndarray) -> np.ndarray:
        """A forecast for the active steps, over the whole period: not negative, and zero at night."""
        out = np.zeros(len(self.times))
        out[problem.future.at] = np.maximum(forecast, 0) if self.plan.source.recipe.solar else forecast
        out[problem.future.dark], out[~problem.future.known] = 0, np.nan
        return np.asarray(out * self.capacity)

    @cached_property
    def dawn(self) -> int:
        """Seconds after midnight UTC at which the region's solar day begins: opposite its output's centre."""
        if not self.plan.source.recipe.solar:
            return 0
        times = self.plan.days.times[self.ours.at]
        noon = np.angle(self.ours.terms[:, 0] @ np.exp(2j * np.pi * times / DAY)) / (2 * np.pi) * DAY
        return int(round((noon + DAY / 2) / HOUR) * HOUR % DAY)

    def sky(self) -> tuple[np.ndarray, np.ndarray]:
        """Each step's solar day, and that day's irradiance over the best within a fortnight of it."""
        import pandas as pd

        day, recipe = (self.times - self.dawn) // DAY, self.plan.source.recipe
        if not recipe.solar:
            return day, np.full(len(day), np.nan)
        column = recipe.variables.index(IRRADIANCE)
        times = np.r_[self.plan.days.times[self.ours.at], self.times[self.ours.future.at]]
        light = np.r_[self.ours.x[..., column].mean(axis=1), self.ours.future.x[..., column].mean(axis=1)]
        daily = pd.Series(light).groupby((times - self.dawn) // DAY).sum()
        relative = daily / daily.rolling(29, center=True, min_periods=1).max()
        # A day cut by the period's ends has too little light to judge by.
        whole = np.bincount(day - day[0])[day - day[0]] * recipe.axis.step > 0.8 * DAY
        return day, np.where(whole, relative.reindex(day).to_numpy(), np.nan)
