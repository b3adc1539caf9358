"""One region's forecast, Y_t = Σ_i c_ti · f(x_ti), before it becomes a table."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from solarboost_dist.columns import Columns
from solarboost_dist.features import PANEL_TERM, Features
from solarboost_dist.model.correction import Correction
from solarboost_dist.model.forecast_errors import ForecastErrors
from solarboost_dist.model.random_walk import catch_up
from solarboost_dist.region_data.register import Register
from solarboost_dist.region_data.weather import RegionWeather
from solarboost_dist.saved_model import Model, RegionModel
from solarboost_dist.screening.register_steps import USUAL_STEP
from solarboost_dist.store import Store

from .pieces import Piece, evaluate_pieces

if TYPE_CHECKING:
    from distributed import Client

# What a step's forecast rests on, from the best to the worst. `SOURCE` is followed by the source's name.
WEATHER, NEIGHBOURS, LATE_RUN, OLDER_RUN, SOURCE, CLEAR_SKY = BASES = (
    "weather",
    "neighbours",
    "late-run",
    "older-run",
    "source:",
    "clear-sky",
)


def kind_of(basis: str) -> str:
    """One of BASES."""
    return SOURCE if basis.startswith(SOURCE) else basis


class InForce(NamedTuple):
    """The capacities that each step is forecast with."""

    # The position in the region's `days` of the last day that had ended.
    day: np.ndarray
    level: np.ndarray
    # MW.
    register: np.ndarray
    # The days that lie between that day and the step's.
    age: np.ndarray

    @property
    def megawatts(self) -> np.ndarray:
        return np.asarray(self.level * self.register)


@dataclass(frozen=True)
class Output(Columns):
    """A row for each step. Output is 0 at night, and NaN without weather."""

    # The patches' unit output, weighted by their shares.
    mean: np.ndarray
    # Irradiance on the panels in kW/m²: as forecast, and as in `Features.clear_sky`.
    light: np.ndarray
    clear_sky: np.ndarray
    # The part of the light that an eclipse leaves; 1 outside one.
    shade: np.ndarray
    # The number of grids whose weather was filled in, and the position of the first.
    filled: np.ndarray
    first_filled: np.ndarray
    # step × patch unit output. It has no columns unless it was asked for.
    by_patch: np.ndarray

    @classmethod
    def missing(cls, steps: int, patches: int) -> Output:
        light, clear_sky = np.zeros((2, steps))
        filled, first_filled = np.zeros((2, steps), int)
        by_patch = np.full((steps, patches), np.nan, np.float32)
        return cls(np.full(steps, np.nan), light, clear_sky, np.ones(steps), filled, first_filled, by_patch)


@dataclass
class _Weighting:
    """Reduces a piece to its `Output`."""

    # For each step from number `start` on, its position in `shares` (day × patch).
    start: int
    day: np.ndarray
    shares: np.ndarray
    starting_shares: np.ndarray
    solar: bool
    keep_patches: bool

    def __call__(self, features: Features, unit: np.ndarray, start: int) -> Output:
        steps = len(features.known)
        full, (light, clear_sky) = np.zeros((steps, unit.shape[1]), np.float32), np.zeros((2, steps))
        full[features.active] = np.maximum(unit, 0) if self.solar else unit
        light[features.active] = features.terms[PANEL_TERM] @ self.starting_shares
        clear_sky[features.active] = features.clear_sky
        full[features.dark], full[~features.known] = 0, np.nan
        shade = np.ones(steps)
        shade[features.active] = np.ravel(features.shade)
        shares = self.shares[self.day[start - self.start :][:steps]]
        filled = features.filled & features.known[:, None]
        by_patch = full if self.keep_patches else full[:, :0]
        return Output(
            (full * shares).sum(axis=1),
            light,
            clear_sky,
            shade,
            filled.sum(axis=1),
            filled.argmax(axis=1),
            by_patch,
        )


class LongLead(NamedTuple):
    """Steps beyond the next day. Their errors differ from the ordinary ones in shape as well as in size."""

    at: np.ndarray
    errors: ForecastErrors
    # The part of `Outlook.width` that those errors already hold.
    width: float


@dataclass
class Outlook:
    """Each array has a row for each step."""

    region: RegionModel
    steps: range
    register: Register
    in_force: InForce
    output: Output
    # What the days that had ended say of the region's ways, and their errors after that correction.
    correction: Correction
    errors: ForecastErrors
    # One of BASES. It means nothing where the output is NaN.
    basis: np.ndarray = field(init=False)
    # Whether the main source has nothing for the step. What stands in does not change that.
    lacking: np.ndarray = field(init=False)
    # When the weather's run began, or its file was made, in seconds since 1970; 0 if unknown.
    made: np.ndarray = field(init=False)
    # step × 3: the quantiles over the forecast, where they do not come from the model's errors. Else NaN.
    spread: np.ndarray = field(init=False)
    # The band's width over the ordinary one, for the lead, the sources and the latest readings.
    width: np.ndarray = field(init=False)
    long_leads: list[LongLead] = field(default_factory=list)
    # When the last reading ended that has corrected the next hours; None if none has.
    corrected_from: int | None = None

    def __post_init__(self) -> None:
        lit = self.output.light > 0
        self.basis = np.where((self.output.filled > 0) & lit, NEIGHBOURS, WEATHER).astype(object)
        self.lacking, self.made = np.isnan(self.output.mean), np.zeros(len(self.steps), np.int64)
        self.spread = np.full((len(self.steps), 3), np.nan)
        self.width = np.ones(len(self.steps))

    @property
    def power(self) -> np.ndarray:
        """MW. Σ c f is the share-weighted mean of f, times the level and the register."""
        return np.asarray(self.output.mean * self.in_force.level * self.in_force.register)

    @property
    def empty(self) -> np.ndarray:
        return np.asarray(np.isnan(self.output.mean))

    @property
    def last_known_day(self) -> np.ndarray:
        """`in_force.day` as a day number."""
        return np.asarray(self.region.first_day + self.in_force.day)

    def rescale(self, at: np.ndarray, mean: np.ndarray) -> None:
        """Give the steps `at` a new `Output.mean`. The patches' output changes in proportion."""
        old = self.output.mean[at, None]
        scaled = self.output.by_patch[at] * mean[:, None] / np.where(old > 0, old, 1)
        self.output.by_patch[at], self.output.mean[at] = np.where(old > 0, scaled, mean[:, None]), mean

    def put(self, at: np.ndarray, output: Output, basis: str) -> None:
        """Take the steps `at` of another `output`."""
        for name in vars(output):
            getattr(self.output, name)[at] = getattr(output, name)[at]
        self.basis[at], self.width[at] = basis, 1

    def blank(self, at: np.ndarray) -> None:
        self.put(at, Output.missing(*self.output.by_patch.shape), WEATHER)


def without_weather(store: Store, model: Model, name: str, steps: range, by_grid: bool) -> Outlook:
    """The region's capacities, with no output yet."""
    region, times = model.regions[name], store.axis.times(steps.start, steps.stop)
    calendar, known = model.calendar(name), min(model.capacities_until(name), store.choice.now)
    # Each time gets the shares and level of the last day that had ended, and the register of that time.
    ended = np.minimum(calendar.days(times), calendar.day(known)) - 1
    day, register = np.maximum(ended - region.first_day, 0), model.register(store, region, int(known))
    megawatts = register.megawatts.in_force(times)
    level, growth = region.days.level[day], megawatts / region.days.register[day]
    # If a past day's register has been restated, `update` will move the level the other way.
    restated = (
        register.megawatts.in_force(calendar.starts(region.first_day + day + 1) - 1)
        / region.days.register[day]
    )
    restated = np.where(np.abs(np.log(restated)) > USUAL_STEP, restated, 1)
    level, growth = level / restated, growth / restated
    if not model.settings.paper:
        for last in np.unique(day[growth != 1]):
            level[day == last] *= catch_up(region.days.level[: last + 1], growth[day == last])
    output = Output.missing(len(steps), len(region.basis) * by_grid)
    age = calendar.days(times) - 1 - ended
    return Outlook(
        region,
        steps,
        register,
        InForce(day, level, megawatts, age),
        output,
        *learned(model, name, store.choice.now),
    )


def learned(model: Model, name: str, now: float) -> tuple[Correction, ForecastErrors]:
    """`Outlook.correction` and `Outlook.errors`, from the days that had ended by the time `now`."""
    region, calendar = model.regions[name], model.calendar(name)
    end = now if now == np.inf else calendar.start(calendar.day(int(now)))
    residuals, errors = region.residuals[region.residuals.time < end], region.errors[region.errors.time < end]
    correction = Correction(
        residuals, calendar, model.solar_offset(name), region.calibration.ratio, model.feature_set.axis.step
    )
    change = correction.at_past(errors.time)
    return correction, replace(
        errors, forecast=errors.forecast + np.maximum(change, -np.abs(errors.forecast) / 2)
    )


def outputs(model: Model, work: list[tuple[Outlook, RegionWeather]], client: Client | None) -> list[Output]:
    """What each outlook's capacities give under that weather."""
    pieces = []
    for outlook, weather in work:
        days, day_of_step = np.unique(outlook.in_force.day, return_inverse=True)
        steps, solar, by_grid = (
            outlook.steps,
            model.feature_set.has_irradiance,
            outlook.output.by_patch.size > 0,
        )
        shares = outlook.region.days[days].shares
        weighting = _Weighting(
            steps.start, day_of_step, shares, weather.patches.starting_shares, solar, by_grid
        )
        pieces.append(Piece(weather, model.unit_output, steps.start, steps.stop, weighting))
    return evaluate_pieces(pieces, client, "forecasting")


def outlooks(
    store: Store,
    model: Model,
    names: list[str],
    steps: range,
    by_grid: bool = False,
    client: Client | None = None,
) -> list[Outlook]:
    """From the main source's weather."""
    bare = [without_weather(store, model, name, steps, by_grid) for name in names]
    found = outputs(model, [(own, model.weather(store, own.region.name)) for own in bare], client)
    return [replace(own, output=output) for own, output in zip(bare, found)]
