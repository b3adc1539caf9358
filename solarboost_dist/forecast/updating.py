"""The daily update: the Kalman filter over new or restated days, with the trees frozen.

Each block is a function of the data up to it, so the result does not depend on how the days are
divided between calls.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.features import IRRADIANCE, Inputs, Source
from solarboost_dist.model import bands, capacity, kalman
from solarboost_dist.region_data.readings import Days, announce, first_sight, given_register, site_of
from solarboost_dist.saved_model.folder import Folder
from solarboost_dist.saved_model.model import DAILY, Model, RegionFit, thinned
from solarboost_dist.screening import readings as quality
from solarboost_dist.screening.jumps import jumps
from solarboost_dist.storage import PathLike
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, TimeLike, date_of, instant

from .pieces import Piece, compute, register_of

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)


def update(
    store: PathLike,
    model: PathLike,
    *,
    until: TimeLike | None = None,
    exclude: list[str] | None = None,
    client: Client | None = None,
) -> int:
    """Advance the capacities over the whole days before `until`, and return the version that has them.

    Days whose readings, masks or weather changed are replayed, and new regions get capacities.
    `exclude` adds periods (`FROM/TO` or `FROM/TO/REGION`) to those the model already leaves out.
    If nothing has changed, no version is added.
    """
    source, folder = Store.open(store), Folder(model)
    folder.index()
    with folder.writing():
        before = folder.load()
        end = None if until is None else instant(until, source.timezone)
        after = advance(source, before, end, tuple(exclude or ()), client)
        if after is None:
            log.info("no new or changed whole day; version %d stays", before.version)
            return before.version
        version = folder.publish(after, "update")
    log.info("saved %s, version %d", folder.root, version)
    return version


@dataclass
class _Replay:
    """A region's work: filter from `days.first_day`, and keep what is found from day `changed` on."""

    fit: RegionFit
    source: Source
    days: Days
    changed: int


def advance(
    store: Store, model: Model, until: int | None, exclude: tuple[str, ...] = (), client: Client | None = None
) -> Model | None:
    """The updated model, or None if it would be the same."""
    model.check(store)
    settings = replace(model.settings, exclude=tuple(dict.fromkeys(model.settings.exclude + exclude)))
    excluded = quality.exclusions(settings.exclude, model.timezone, list({**model.regions, **store.regions}))
    replays = []
    for name in store.regions:
        found = (_known if name in model.regions else _new)(store, model, name, until, excluded[name])
        replays += [found] if found else []
    pieces = [
        Piece(
            r.source,
            model.function,
            r.days.edges[0],
            r.days.edges[-1],
            _observed,
            (r.fit.basis, r.source.site.prior),
        )
        for r in replays
    ]
    regions = dict(model.regions)
    for replay, observed in zip(replays, compute(pieces, client, "updating")):
        if fit := _filter(store, model, replay, *observed):
            regions[fit.name] = fit
            log.info(
                "%s: capacities from %s to %s", fit.name, date_of(replay.changed), date_of(fit.next_day - 1)
            )
    if settings == model.settings and all(fit is model.regions.get(name) for name, fit in regions.items()):
        return None
    return replace(
        model, settings=settings, regions=regions, skipped=[n for n in model.skipped if n not in regions]
    )


def _whole_until(store: Store, name: str, until: int | None) -> int | None:
    """Where the region's readings and weather end, or `until` if that is earlier."""
    times = store.readings(name)[0]
    if not len(times):
        return None
    end = min(int(times[-1]) + store.axis.step, store.axis.time(store.region(name).span[1]))
    return end if until is None else min(end, until)


def _known(
    store: Store, model: Model, name: str, until: int | None, excluded: list[tuple[int, int]]
) -> _Replay | None:
    fit, calendar, source = model.regions[name], model.calendar(name), model.source(store, name)
    end = _whole_until(store, name, until)
    if end is None:
        return None
    stop = calendar.day(end)
    if stop < fit.next_day:
        # Training may end in the middle of a day; an update cannot go back before that.
        if until is not None and calendar.day(until) < fit.next_day - 1:
            raise SolarBoostError(
                f"the capacities of {name!r} already run to {date_of(fit.next_day - 1)}, past --until; "
                "`solarboost versions rollback` goes back to an earlier version"
            )
        stop, end = fit.next_day, max(min(end, model.trained_until), calendar.start(stop))
    else:
        end = calendar.start(stop)
    days = Days.read(store, name, model.recipe, calendar, range(fit.first_day, stop), end, excluded)
    count = len(fit.level)
    restated = (
        days.digests(register_of(store, model, fit, end)[0].at(days.times))[:count] != fit.reading_digests
    )
    # Weather restated for days that the trees were grown on waits for the next training.
    unseen = np.arange(count) >= fit.trained_to - fit.first_day
    restated |= unseen & (days.weather_digests(store, name)[:count] != fit.weather_digests)
    changed = fit.first_day + int(np.argmax(np.r_[restated, True]))
    if changed == stop:
        return None
    anchor = int(fit.anchor_days[fit.anchor_days <= changed].max(initial=fit.first_day))
    return _Replay(fit, source, days.since(anchor), changed)


def _new(
    store: Store, model: Model, name: str, until: int | None, excluded: list[tuple[int, int]]
) -> _Replay | None:
    region, end = store.region(name), _whole_until(store, name, until)
    if model.recipe.located and model.recipe.physical and region.latitude is None:
        raise SolarBoostError(
            f"{store.root}: region {name!r} has no coordinates, which the model's features need"
        )
    source = Source(
        model.recipe, site_of(region, model.settings), store.weather(name, model.recipe.variables)
    )
    seen = first_sight(store, name, source, model.timezone, end) if end is not None else None
    if end is None or seen is None or seen[0].day(end) <= seen[1].start:
        log.warning("%s: is new, and has no whole day with readings and weather yet", name)
        return None
    calendar, span = seen[0], range(seen[1].start, seen[0].day(end))
    days = Days.read(store, name, model.recipe, calendar, span, calendar.start(span.stop), excluded)
    variables = model.recipe.variables
    sample = source.inputs(days.edges[0], days.edges[min(5, len(span))]).features
    basis = capacity.basis(
        source.site, model.settings, sample[variables.index(IRRADIANCE) if model.recipe.solar else 0]
    )
    return _Replay(
        RegionFit.empty(region, source.site, calendar.hour, span.start, basis), source, days, span.start
    )


def _observed(
    inputs: Inputs, unit: np.ndarray, start: int, context: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, ...]:
    basis, prior = context
    return start + inputs.active, unit @ basis, inputs.mean_terms(prior)[:, 0], inputs.potential


def _filter(
    store: Store,
    model: Model,
    replay: _Replay,
    steps: np.ndarray,
    design: np.ndarray,
    reference: np.ndarray,
    potential: np.ndarray,
) -> RegionFit | None:
    fit, days = replay.fit, replay.days
    read = np.isfinite(days.power[steps - days.edges[0]])
    at, design, reference, potential = (
        a[read] for a in (steps - days.edges[0], design, reference, potential)
    )
    end = store.axis.time(days.edges[-1])
    if not len(fit.level):
        if not len(at):
            log.warning("%s: is new, and has no daylight reading with complete weather yet", fit.name)
            return None
        given = (
            given_register(store, fit.name, model.trained_until, end)[0]
            if store.region(fit.name).register
            else None
        )
        own, factor, ratio = days.calibrate(fit.name, at, reference, given)
        fit = fit.replace(own_register=own, unit_factor=factor, ratio=ratio)
    register, slips = register_of(store, model, fit, end)
    megawatts, times = register.at(days.times), days.times[at]
    skip = days.first_day - fit.first_day
    verdict = days.judge(at, reference, megawatts, model.settings, fit.ratio, fit.energy[:skip])
    y, root = days.power[at] / megawatts[at], np.sqrt(verdict.weight)
    edges = np.searchsorted(at, days.edges - days.edges[0])
    daily = {
        "register": days.closing(megawatts),
        "energy": verdict.energy,
        "reading_digests": days.digests(megawatts),
        "weather_digests": days.weather_digests(store, fit.name),
    }
    walked, anchors, forecast = _walk(model, replay, fit, design * root[:, None], y * root, edges, daily)
    kept = replay.changed - fit.first_day
    arrays = {
        name: np.concatenate([getattr(fit, name)[:kept], (daily | walked)[name][kept - skip :]])
        for name in DAILY
    }

    since = model.calendar(fit.name).start(replay.changed) if kept else times.min(initial=end)
    announce(fit.name, verdict.reason[times >= since])
    old = fit.flagged[(fit.flagged[:, 0] < since) & (fit.flagged[:, 2] != quality.REGISTER)]
    old[:, 1] = np.minimum(old[:, 1], since)
    fresh = quality.runs(
        times[times >= since], store.axis.step, *(v[times >= since] for v in (verdict.reason, verdict.weight))
    )

    # The pilot's errors stand for the days that the trees were grown on; later days add their own.
    unseen = max(
        since, model.trained_until if fit.trained_to > fit.first_day else times.min(initial=end) + DAY
    )
    scored = (times >= unseen) & (root > 0)
    forecast = forecast[scored] / root[scored]
    forecast = np.maximum(forecast, 0) if model.recipe.solar else forecast
    new = np.column_stack([times[scored], forecast, y[scored], potential[scored], megawatts[at][scored]])
    errors = np.concatenate([fit.errors[fit.errors[:, bands.TIME] < unseen], new])
    return fit.replace(
        **arrays,
        anchor_days=np.array(list(anchors)),
        anchor_J=np.array([belief.J for belief in anchors.values()]),
        anchor_h=np.array([belief.h for belief in anchors.values()]),
        flagged=np.concatenate([slips, old, fresh]),
        errors=bands.recent(errors),
    )


def _walk(
    model: Model,
    replay: _Replay,
    fit: RegionFit,
    design: np.ndarray,
    y: np.ndarray,
    edges: np.ndarray,
    daily: dict[str, np.ndarray],
) -> tuple[dict[str, np.ndarray], dict[int, kalman.Belief], np.ndarray]:
    """Run the filter, for each block's capacities, the new anchors, and each step's day-ahead forecast."""
    first, skip = replay.days.first_day, replay.days.first_day - fit.first_day
    walk = capacity.Walk(
        model.settings, model.recipe.axis.per_hour, design.shape[1], bool(len(fit.own_register))
    )
    anchors = {
        int(d): kalman.Belief(J, h)
        for d, J, h in zip(fit.anchor_days, fit.anchor_J, fit.anchor_h)
        if d <= first
    }
    register, energy = daily["register"], np.concatenate([fit.energy[:skip], daily["energy"]])
    belief, stop = anchors.get(first) or walk.prior(), first + len(register)
    wanted = {fit.trained_to, *thinned([*anchors, *range(first + 1, stop + 1)], stop)}
    levels, registers = list(fit.level[:skip]), np.r_[fit.register[:skip], register]
    # Only the days that were trained on may be judged by those after them.
    stepped, trained = np.ones(len(energy)), fit.trained_to - fit.first_day
    if replay.changed < fit.trained_to:
        stepped[:trained] = jumps(energy[:trained], registers[:trained])
    forecast, rows = np.empty(len(y)), []
    for day, a, b in zip(range(first, stop), edges, edges[1:]):
        block, shift = day - fit.first_day, 0.0
        if day < replay.changed:
            shift = fit.shift[block]
        elif block and not model.settings.paper:
            growth = registers[block] / registers[block - 1]
            shift = capacity.level_shift(np.array(levels), growth, stepped[block])
        ahead = kalman.predict(
            belief, walk.update_penalty(energy[:block, 0]) if day >= fit.trained_to else walk.penalty()
        )
        ahead = ahead.plus(0 * ahead.J, ahead.J[0] * shift)
        forecast[a:b] = design[a:b] @ ahead.mean()
        belief = ahead.plus(design[a:b].T @ design[a:b], y[a:b] @ design[a:b])
        level, shares, spread = capacity.settle(fit.basis, belief.mean()[None], np.linalg.inv(belief.J)[None])
        levels.append(fit.level[block] if day < replay.changed else level[0])
        rows.append((level, shares, spread, np.array([shift])))
        if day + 1 in wanted:
            anchors[day + 1] = belief
    columns = dict(zip(("level", "shares", "spread", "shift"), map(np.concatenate, zip(*rows))))
    return columns, {day: anchors[day] for day in sorted(wanted & set(anchors))}, forecast
