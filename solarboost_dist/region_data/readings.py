"""A region's readings over a run of days, made ready for the filter. Training and `update` share it."""

from __future__ import annotations

import logging
import zlib
from dataclasses import dataclass

import numpy as np

from solarboost_dist.features import IRRADIANCE, Recipe, Site, Source, neighbourhoods
from solarboost_dist.options.settings import Settings
from solarboost_dist.screening import readings as quality
from solarboost_dist.screening import register
from solarboost_dist.screening.register import Register
from solarboost_dist.store import Region, Store
from solarboost_dist.times import DAY, HOUR, Calendar, stamps

log = logging.getLogger(__name__)


def site_of(region: Region, settings: Settings) -> Site:
    grids = len(region.grids)
    merged = settings.grids is not None and settings.grids < grids
    cells = neighbourhoods(region.coordinates, grids, settings.grids or 1) if merged else np.arange(grids)
    return Site.of(cells, region.coordinates, None if region.prior is None else np.array(region.prior))


def first_sight(
    store: Store, name: str, source: Source, tz: str, until: int
) -> tuple[Calendar, range] | None:
    """The region's calendar, and the blocks that span its readings with weather before `until`."""
    axis, (first, last), times = store.axis, store.region(name).span, store.readings(name)[0]
    times = times[(times >= axis.time(first)) & (times < min(until, axis.time(last)))]
    if not len(times):
        return None
    calendar = Calendar(tz, _block_hour(source, axis.index(times[0]), axis.index(times[-1]) + 1, tz))
    return calendar, range(calendar.day(times[0]), calendar.day(times[-1]) + 1)


def _block_hour(source: Source, start: int, stop: int, tz: str) -> int:
    """The local hour at which blocks begin: midnight, or without coordinates the darkest hour."""
    recipe = source.recipe
    if not recipe.solar or source.site.coordinates is not None:
        return 0
    stop = min(stop, start + 30 * DAY // recipe.axis.step)
    light = source.reader.read(start, stop)[:, :16, recipe.variables.index(IRRADIANCE)].mean(axis=1)
    hours = stamps(recipe.axis.times(start, stop), tz).hour.to_numpy()[np.isfinite(light)]
    means = np.bincount(hours, light[np.isfinite(light)], 24) / np.maximum(
        np.bincount(hours, minlength=24), 1
    )
    if means[0] <= means.min() and means[-1] <= means.min():
        return 0
    return int(np.sum([np.roll(means, shift) / (1 + abs(shift)) for shift in range(-6, 7)], axis=0).argmin())


def given_register(
    store: Store, name: str, trained_until: int, known_until: int
) -> tuple[Register, np.ndarray]:
    """The store's register without its slips of unit, and those as rows like `quality.runs`."""
    raw = Register(*store.register(name))
    times, power = store.readings(name)
    fixed, divisor = register.repaired(
        raw, (times[times < known_until], power[times < known_until]), trained_until
    )
    ends = np.r_[raw.times[1:], max(known_until, raw.times[-1] + HOUR)]
    rows = np.column_stack([raw.times, ends, np.full(len(ends), quality.REGISTER), np.ones(len(ends))])
    return fixed, rows[divisor != 1]


@dataclass
class Days:
    """All steps of the blocks from `first_day` on. `power` is NaN where there is no reading to use."""

    recipe: Recipe
    first_day: int
    # The step number at which each block begins, and the one after the last.
    edges: np.ndarray
    power: np.ndarray
    excluded: np.ndarray

    @classmethod
    def read(
        cls,
        store: Store,
        name: str,
        recipe: Recipe,
        calendar: Calendar,
        days: range,
        until: int,
        exclude: list[tuple[int, int]],
    ) -> Days:
        edges = store.axis.indices(calendar.starts(np.arange(days.start, days.stop + 1)))
        times, power = store.axis.times(edges[0], edges[-1]), store.power(name, edges[0], edges[-1])
        power[times >= until] = np.nan
        return cls(recipe, days.start, edges, power, quality.inside(times, exclude))

    @property
    def times(self) -> np.ndarray:
        return self.recipe.axis.times(self.edges[0], self.edges[-1])

    def since(self, day: int) -> Days:
        edges = self.edges[day - self.first_day :]
        skip = edges[0] - self.edges[0]
        return Days(self.recipe, day, edges, self.power[skip:], self.excluded[skip:])

    def closing(self, values: np.ndarray) -> np.ndarray:
        """Each block's last value."""
        return np.asarray(values[self.edges[1:] - 1 - self.edges[0]])

    def digests(self, capacity: np.ndarray) -> np.ndarray:
        """A checksum of all that decides each block's readings and masks, except the weather."""
        rows = np.column_stack([np.nan_to_num(self.power, nan=-1e300), capacity, self.excluded])
        return np.array(
            [zlib.crc32(b.data) for b in np.split(rows, self.edges[1:-1] - self.edges[0])], np.uint32
        )

    def weather_digests(self, store: Store, name: str) -> np.ndarray:
        """A checksum of the weather that each block's features read, the halo included."""
        halo, axis = self.recipe.halo, self.recipe.axis
        return store.weather_digests(
            name, *(e * axis.step + axis.phase for e in (self.edges[:-1] - halo, self.edges[1:] + halo))
        )

    def calibrate(
        self, name: str, steps: np.ndarray, reference: np.ndarray, given: Register | None
    ) -> tuple[np.ndarray, float, float]:
        """For a region seen for the first time: a `RegionFit`'s own register, unit factor and ratio.

        `steps` are positions with a reading and weather, and `reference` is their first physical term.
        """
        keep = ~self.excluded[steps] | self.excluded[steps].all()
        steps, reference = steps[keep], reference[keep]
        times, power, physical = self.times[steps], self.power[steps], self.recipe.physical
        used = given or register.estimated(times, power, reference if physical else None)
        day = np.searchsorted(self.edges - self.edges[0], steps, "right") - 1
        ratio = quality.typical_ratio(power / used.at(times), reference, day)
        factor = register.unit_factor(ratio, physical)
        if given is None:
            log.warning(
                "%s: no capacity was given, so it is estimated from the readings: %.5g MW",
                name,
                used.values[-1],
            )
        if factor != 1:
            log.warning(
                "%s: power is about %g times what its capacity gives; taken as a difference of unit",
                name,
                factor,
            )
        return np.column_stack(used) if given is None else np.empty((0, 2)), factor, ratio / factor

    def judge(
        self,
        steps: np.ndarray,
        reference: np.ndarray,
        capacity: np.ndarray,
        settings: Settings,
        ratio: float,
        history: np.ndarray,
    ) -> quality.Verdict:
        """Screen the readings at the positions `steps`; `capacity` covers all steps."""
        excluded = self.excluded[steps]
        if not (settings.screen and self.recipe.physical):
            return quality.Verdict(
                1.0 - excluded, excluded * quality.EXCLUDED, np.zeros((len(self.edges) - 1, 2))
            )
        edges, power = np.searchsorted(steps, self.edges - self.edges[0]), self.power[steps]
        per_hour = self.recipe.axis.per_hour
        return quality.screen(
            power, power / capacity[steps], reference, excluded, edges, per_hour, ratio, history
        )


def announce(name: str, reason: np.ndarray) -> None:
    counts = np.bincount(reason, minlength=len(quality.REASONS))
    if parts := [f"{count} {text}" for count, text in zip(counts[1:], quality.REASONS[1:]) if count]:
        log.info("%s: readings masked or given little weight: %s", name, "; ".join(parts))
