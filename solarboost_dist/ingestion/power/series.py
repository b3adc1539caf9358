"""From a power table's values to one regular series for each region.

`rows` is a frame with a row for each value: its `series` (see `Owners`), the `time` at which its interval
starts, its `value` in MW or MWh, the file's `line`, and whether it is `energy`.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.ingestion.tabular.table_zone import NEVER
from solarboost_dist.ingestion.tabular.tables import Table
from solarboost_dist.times import DAY, HOUR, Axis, TimeSeries, commonest_step, duration, iso, spell

from .owners import Owners, without_repeats

log = logging.getLogger(__name__)


@dataclass
class RegionPower:
    """One region's readings, on the file's own steps."""

    # The start of each interval in seconds since 1970, and its mean MW.
    times: np.ndarray
    values: np.ndarray
    # In seconds; None if there is only one reading.
    step: int | None


class _Meter(NamedTuple):
    # MW, indexed by time.
    power: pd.Series
    step: int | None


def existing(table: Table, rows: pd.DataFrame, tz: str) -> pd.DataFrame:
    """The rows that have a value, less those at a time that the clock of `tz` skips.

    Output at such a time is an error, unless it is next to zero.
    """
    rows = rows[rows["value"].notna()]
    if not len(rows):
        raise table.error("holds no reading: every power cell is empty")
    skipped = rows[rows["time"] == NEVER]
    if len(skipped):
        problem = f"this time does not exist in {tz}, whose clock skips it"
        advice = "if the file keeps one offset all year, give it, as in --timezone +01:00"
        if (real := skipped["value"].abs() > 0.002 * rows["value"].abs().max()).any():
            raise table.error(f"{problem}; {advice}", skipped["line"][real].iloc[0])
        table.say(
            f"{table.place} {skipped['line'].iloc[0]}: {problem}, "
            f"so {len(skipped)} idle readings are dropped; {advice}",
            logging.WARNING,
        )
    return rows[rows["time"] != NEVER]


def by_region(table: Table, rows: pd.DataFrame, owners: Owners, tz: str) -> dict[str | None, RegionPower]:
    """The key is None where the file names no region. `tz` is the zone for messages."""
    rows, steps = rows.copy(), {}
    for series, own in rows.groupby("series"):
        times = (own["time"].to_numpy() + 30) // 60 * 60  # Loggers stamp a few seconds early or late.
        if step := _regular_step(table, own, times, tz):
            rows.loc[own.index, "time"] = times
            if own["energy"].any():
                rows.loc[own.index, "value"] *= HOUR / step
        steps[series] = step
    were_energy = set(rows["series"][rows["energy"]].unique())
    rows = without_repeats(table, rows, owners, tz)
    regions, multipliers = owners.resolve(table)
    meters: dict[str | None, list[_Meter]] = {}
    for series, own in rows.groupby("series"):
        power = pd.Series(own["value"].to_numpy() * multipliers[series], own["time"].to_numpy()).sort_index()
        power = _from_counter(table, power, steps[series], series in were_energy)
        meters.setdefault(regions[series], []).append(_Meter(power, steps[series]))
    return {region: _region_power(table, region, own, tz) for region, own in meters.items()}


def _regular_step(table: Table, rows: pd.DataFrame, times: np.ndarray, tz: str) -> int | None:
    """The seconds between one series' `times`; None if unknown. It is an error if they are not regular."""
    step = commonest_step(times) or (duration(table.options.step, "--step") if table.options.step else None)
    if not step:
        if rows["energy"].any():
            raise table.error(
                "has one reading of energy, over an unknown interval; give --step", rows["line"].iloc[0]
            )
        return None
    phase = pd.Series(times % step).mode().iloc[0]
    if DAY % step:
        raise table.error(f"its readings are {spell(step)} apart, which does not divide a day")
    if (off := (times - phase) % step != 0).any():
        at = rows[off].iloc[0]
        raise table.error(
            f"{iso(at['time'], tz)} is off the {spell(step)} steps of the other readings", int(at["line"])
        )
    if rows["energy"].any() and _has_another_step(times, step):
        raise table.error("holds energy over intervals of more than one length; split it where they change")
    return step


def _has_another_step(times: np.ndarray, step: int) -> bool:
    """Whether twelve gaps in a row have one length that is not `step`. Fewer may be missing readings."""
    gaps = np.diff(np.unique(times))
    if len(gaps) <= 12:
        return False
    stretches = np.lib.stride_tricks.sliding_window_view(gaps, 12)
    return bool(((np.ptp(stretches, axis=1) == 0) & (stretches[:, 0] != step)).any())


def _from_counter(table: Table, values: pd.Series, step: int | None, energy: bool) -> pd.Series:
    """With `--power-kind counter`, the rise in each interval, unless it spans a gap or a reset.

    Otherwise the values as they are, with a warning if they look like a counter's.
    """
    rise = values.diff()
    if table.options.power_kind == "counter":
        if not energy:
            raise table.error("a counter holds energy; give its unit, as in --power-unit kWh")
        rise = rise[(np.diff(values.index, prepend=0) == step) & (rise >= 0)]
        if not len(rise):
            raise table.error("has no two readings in a row between which the counter does not fall")
        return rise
    days = (values.index[-1] - values.index[0]) / DAY
    if not table.options.power_kind and days >= 1 and (rise < 0).sum() <= days + 1 < (rise > 0).sum() / 4:
        table.say(
            "its values hardly ever fall, as a meter's running total does; if so, give --power-kind counter",
            logging.WARNING,
        )
    return values


def _region_power(table: Table, region: str | None, meters: list[_Meter], tz: str) -> RegionPower:
    if len({meter.step for meter in meters}) > 1:
        raise table.error(f"the meters of {region!r} have different time steps, so they cannot be summed")
    (times, values), step = _summed(table, region, [meter.power for meter in meters]), meters[0].step
    if not len(times):
        raise table.error(f"the meters of {region!r} have no time in common")
    lacking = (times[-1] - times[0]) // step + 1 - len(times) if step else 0
    table.say(
        f"{region + ': ' if region else ''}{len(times):,} readings, "
        f"step {spell(step) if step else 'unknown'}, "
        f"from {iso(times[0], tz)} to {iso(times[-1], tz)}, gaps of {lacking:,} steps, "
        f"peak {values.max():.7g} MW"
    )
    return RegionPower(times, values, step)


def _summed(table: Table, region: str | None, meters: list[pd.Series]) -> TimeSeries:
    """A meter counts from its first reading on. A sum that lacks one of them is a gap, not a low reading."""
    sums = pd.concat(meters).groupby(level=0).agg(["sum", "size"])
    due = np.searchsorted(np.sort([meter.index[0] for meter in meters]), sums.index, "right")
    whole = sums["size"].to_numpy() == due
    if len(meters) > 1:
        table.say(
            f"{region}: the sum of {len(meters)} meters; "
            f"{(~whole).sum():,} steps that lack one of them are gaps"
        )
    return TimeSeries(sums.index.to_numpy()[whole], sums["sum"].to_numpy()[whole])


def on_axis(label: str, region: str, series: RegionPower, axis: Axis) -> TimeSeries:
    """The series on the store's steps, averaged if it is finer. `label` names the file in an error."""
    step = series.step or axis.step
    aligned = not ((series.times - axis.phase) % min(step, axis.step)).any()
    # A few readings far apart are gaps in a finer series; many of them are a coarser one.
    if not aligned or (step > axis.step and len(series.times) > 6) or (step < axis.step and axis.step % step):
        raise SolarBoostError(
            f"{label}: the {spell(step)} readings of {region!r} from {iso(series.times[0])} "
            f"do not fit the store's steps of {spell(axis.step)}"
        )
    if step >= axis.step:
        return TimeSeries(series.times, series.values)
    means = pd.Series(series.values).groupby((series.times - axis.phase) // axis.step).agg(["mean", "size"])
    means = means[means["size"] == axis.step // step]
    log.info("%s: power is averaged from %s to the store's %s", region, spell(step), spell(axis.step))
    return TimeSeries(means.index.to_numpy() * axis.step + axis.phase, means["mean"].to_numpy())
