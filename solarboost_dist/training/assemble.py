"""From the last pass's results to a region's part of the saved model."""

import numpy as np

from solarboost_dist.model import bands
from solarboost_dist.model.kalman import Belief
from solarboost_dist.saved_model.model import RegionFit
from solarboost_dist.store import Store

from .prepare import Prepared


def error_table(region: Prepared, held_out: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    days, chosen = region.plan.days, held_out[region.block]
    at = region.steps[chosen] - days.edges[0]
    forecast = np.maximum(forecast, 0) if days.recipe.solar else forecast
    table = np.column_stack(
        [days.times[at], forecast, region.y[chosen], region.potential[chosen], region.capacity[at]]
    )
    return bands.recent(table)


def region_fit(
    store: Store,
    region: Prepared,
    settled: list[tuple[np.ndarray, ...]],
    shifts: np.ndarray,
    anchors: dict[int, Belief],
    errors: np.ndarray,
) -> RegionFit:
    """`anchors` are the filter's beliefs before some blocks, about the state less its shifts."""
    plan, days = region.plan, region.plan.days
    stored = store.region(plan.name)
    level, shares, spread = (np.concatenate(column) for column in zip(*settled))
    offset = np.r_[0, shifts.cumsum()]
    return RegionFit.empty(
        stored, plan.source.site, plan.calendar.hour, days.first_day, region.basis
    ).replace(
        trained_to=days.first_day + len(level),
        ratio=region.ratio,
        unit_factor=region.unit_factor,
        own_register=region.own_register,
        level=level,
        shares=shares,
        spread=spread,
        shift=shifts,
        register=days.closing(region.capacity),
        energy=region.energy,
        reading_digests=days.digests(region.capacity),
        weather_digests=days.weather_digests(store, plan.name),
        anchor_days=days.first_day + np.array(list(anchors)),
        anchor_J=np.array([belief.J for belief in anchors.values()]),
        anchor_h=np.array([belief.h + belief.J[0] * offset[block] for block, belief in anchors.items()]),
        flagged=region.flagged,
        errors=errors,
    )
