"""Power tables in any shape, read into MW for each region and interval."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.tabular import layouts
from solarboost_dist.ingestion.tabular.numbers import Numbers
from solarboost_dist.ingestion.tabular.tables import Table, TableLike
from solarboost_dist.ingestion.tabular.time_columns import NEVER, Stamps, Timing
from solarboost_dist.options.reading import Findings, ReadOptions
from solarboost_dist.times import DAY, HOUR, Axis, commonest_step, duration, iso, spell

from .owners import Owners, multipliers, without_repeats, without_totals
from .register import Registers, registers
from .units import Units, without_unit


@dataclass
class Series:
    times: np.ndarray
    values: np.ndarray
    # None if there is one reading.
    step: int | None


@dataclass
class Power:
    name: str
    # The key is None where the file names no region.
    regions: dict[str | None, Series]
    capacity: Registers = field(default_factory=dict)


def read_power(source: TableLike, options: ReadOptions, tz: str, with_capacity: bool = True) -> Power:
    table = Table(source, options, options.sheet)
    cells = layouts.chosen_rows(table, layouts.straightened(table, "power"))
    numbers, stated, slots = Numbers(table), Units(table, cells), layouts.find_slots(table.header)
    timing = Timing(table, cells, tz, options.time_column, tuple(slots), "power_timezone").require()
    stamps = row_stamps = timing.read(cells)
    if len(np.unique(stamps.wall)) > 1.5 * len(np.unique(stamps.wall // DAY)) + 1:
        slots = {}  # The rows are not days, so the numbered columns are meters.
    multiplier = table.role("multiplier", options.multiplier_column, timing.columns)
    chosen = [table.find(name, "--power-column") for name in options.power_column if not slots]
    owners = by_row = Owners.of(table, cells, [*timing.columns, *slots, *chosen])
    taken = {*timing.columns, *owners.columns, multiplier, *slots}
    free = [c for c in cells if c not in taken and numbers.is_numeric(cells[c])]
    columns = list(slots) or chosen or _power_columns(table, cells, free, bool(owners.columns))
    units = [stated.of(column, "power") for column in columns]
    values = np.concatenate([numbers.read(cells, c) * unit.size for c, unit in zip(columns, units)])
    lines, energy = np.tile(cells.index, len(columns)), np.repeat([unit.energy for unit in units], len(cells))
    if multiplier is not None:
        values *= np.tile(multipliers(numbers, cells, multiplier), len(columns))
        table.say(f"readings are multiplied by {table.header[multiplier]!r}")
    if slots:
        series = np.tile(owners.series, len(columns))
        stamps = layouts.slot_stamps(
            timing, stamps.wall // DAY, list(slots.values()), values.reshape(len(columns), -1)
        )
        shape = f"a row for each day, {table.header[columns[0]]!r} to {table.header[columns[-1]]!r}"
    elif len(columns) > 1:
        if owners.columns:
            raise table.error("has a column that names regions, so give one --power-column")
        owners = owners.spread([without_unit(table.header[c]) for c in columns])
        if len(set(owners.meters)) < len(columns):
            raise table.error("has two power columns of the same name; choose one with --power-column NUMBER")
        series = owners.series
        stamps = Stamps(
            np.tile(stamps.wall, len(columns)), np.tile(stamps.offset, len(columns)), stamps.side, stamps.why
        )
        shape = "a column for each region (--power-column chooses one)"
    else:
        series, shape = owners.series, f"column {table.header[columns[0]]!r}"
    named = "".join(f", by {table.header[c]!r}" for c in owners.columns)
    table.say(f"time from {timing.describe()}; power from {shape}{named}")
    for message in dict.fromkeys(unit.message for unit in units):
        table.say(message)
    given = stamps.offset[stamps.wall != NEVER]
    naive = np.isnan(given).any() or slots or stamps.why.endswith("periods")
    timing.announce_zone(bool(naive))
    times = timing.starts(stamps, series, _side(table, timing, stamps))
    rows = pd.DataFrame({"series": series, "time": times, "value": values, "line": lines, "energy": energy})
    rows = _existing(table, rows if chosen[1:] else without_totals(table, rows, owners), timing.tz)
    result = Power(table.name, _by_region(table, rows, owners, tz))
    column = _capacity_column(table, [c for c in free if c not in columns]) if with_capacity else None
    if column is not None and owners is by_row:
        starts = timing.starts(row_stamps, owners.series) if slots else times
        result.capacity = registers(stated, numbers, [column], starts, owners, tz)
    return result


def _power_columns(table: Table, cells: pd.DataFrame, free: list[int], long: bool) -> list[int]:
    header = table.header
    exact = [c for c in cells if names.key(header[c]) == "power"]
    free = [c for c in free if names.key(header[c]) not in ("", "unnamed0", "index", "id", "no", "序号")]
    usable = [
        c for c in free if not names.is_a(header[c], "capacity") and not names.is_a(header[c], "not power")
    ]
    solar = [c for c in usable if names.is_a(header[c], "solar")]
    power = [c for c in usable if names.is_a(header[c], "power")]
    value = [c for c in usable if names.is_a(header[c], "value")]
    found = exact or [c for c in solar if c in power] or solar or power or value
    if len(found) == 1 and not (
        len(usable) > 1 and re.search(r"\bpv\b", names.plain(header[found[0]])) and not power
    ):
        return found
    foreign = r"irradiance|temperature|cloud|humidity|wind|latitude|longitude|price|demand|load"
    usable = [c for c in usable if not re.search(foreign, names.plain(header[c]))] if not found else usable
    if len(usable) == 1 or (usable and not long and len(found) in (0, len(usable)) and not exact):
        return usable
    problem = (
        f"could have its power in {some(header[c] for c in found or usable)}"
        if usable
        else "has no 'power' column"
    )
    raise table.error(f"{problem}; name it with --power-column (the columns are {some(header, 25)})")


def _capacity_column(table: Table, free: list[int]) -> int | None:
    if table.options.capacity_column:
        return table.find(table.options.capacity_column, "--capacity-column")
    found = [
        c
        for c in free
        if names.is_a(table.header[c], "capacity")
        and not re.search("factor|%|wind", names.plain(table.header[c]))
    ]
    found = [c for c in found if names.is_a(table.header[c], "solar")] or found
    if len(found) > 1:
        table.say(
            f"{some(table.header[c] for c in found)} could be the capacity; "
            "none is used without --capacity-column"
        )
    return found[0] if len(found) == 1 else None


def _side(table: Table, timing: Timing, stamps: Stamps) -> str:
    side, why = stamps.side, stamps.why
    if table.options.power_kind == "counter":
        side, why = "end", "they are a counter's readings"
    elif table.options.power_stamp and "periods" not in why:
        side, why = table.options.power_stamp, "as given"
    elif side is None:
        side, why = "start", "nothing says otherwise; see --power-stamp"
        step = commonest_step(stamps.wall)
        if step and step < DAY and stamps.wall.min() % DAY == step and stamps.wall.max() % DAY == 0:
            hint = "the file runs from one step past midnight to midnight"
            if timing.describe() == "'time'":  # Our own clean form, which is stamped at the start.
                table.say(
                    f"{hint}; if its times mark the ends of intervals, give --power-stamp end",
                    logging.WARNING,
                )
            else:
                side, why = "end", f"{hint}; see --power-stamp"
    Findings.note("power_stamp", side)
    table.say(f"stamps mark the {side} of each interval ({why})")
    return side


def _existing(table: Table, rows: pd.DataFrame, tz: str) -> pd.DataFrame:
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


def _by_region(table: Table, rows: pd.DataFrame, owners: Owners, tz: str) -> dict[str | None, Series]:
    rows, steps = rows.copy(), {}
    for series, own in rows.groupby("series"):
        times = (own["time"].to_numpy() + 30) // 60 * 60
        step = steps[series] = commonest_step(times) or (
            duration(table.options.step, "--step") if table.options.step else None
        )
        if step is None:
            if own["energy"].any():
                raise table.error(
                    "has one reading of energy, over an unknown interval; give --step", own["line"].iloc[0]
                )
            continue
        phase = pd.Series(times % step).mode().iloc[0]
        if DAY % step:
            raise table.error(f"its readings are {spell(step)} apart, which does not divide a day")
        if (off := (times - phase) % step != 0).any():
            at = own[off].iloc[0]
            raise table.error(
                f"{iso(at['time'], tz)} is off the {spell(step)} steps of the other readings", int(at["line"])
            )
        rows.loc[own.index, "time"] = times
        if own["energy"].any():
            gaps = np.diff(np.unique(times))
            if (
                len(gaps) > 12
                and (np.ptp(windows := np.lib.stride_tricks.sliding_window_view(gaps, 12), axis=1) == 0)[
                    windows[:, 0] != step
                ].any()
            ):
                raise table.error(
                    "holds energy over intervals of more than one length; split it where they change"
                )
            rows.loc[own.index, "value"] *= HOUR / step
    energies = set(rows["series"][rows["energy"]].unique())
    rows = without_repeats(table, rows, owners, tz)
    regions, factors = owners.resolve(table)
    members: dict[str | None, list[tuple[int, pd.Series]]] = {}
    for series, own in rows.groupby("series"):
        values = pd.Series(own["value"].to_numpy() * factors[series], own["time"].to_numpy()).sort_index()
        values = _uncounted(table, values, steps[series], series in energies)
        members.setdefault(regions[series], []).append((series, values))
    out = {}
    for region, parts in members.items():
        if len({steps[series] for series, _ in parts}) > 1:
            raise table.error(f"the meters of {region!r} have different time steps, so they cannot be summed")
        out[region] = found = Series(
            *_summed(table, region, [values for _, values in parts]), steps[parts[0][0]]
        )
        if not len(found.times):
            raise table.error(f"the meters of {region!r} have no time in common")
        lacking = (found.times[-1] - found.times[0]) // found.step + 1 - len(found.times) if found.step else 0
        table.say(
            f"{region + ': ' if region else ''}{len(found.times):,} readings, "
            f"step {spell(found.step) if found.step else 'unknown'}, "
            f"from {iso(found.times[0], tz)} to {iso(found.times[-1], tz)}, gaps of {lacking:,} steps, "
            f"peak {found.values.max():.7g} MW"
        )
    return out


def _uncounted(table: Table, values: pd.Series, step: int | None, energy: bool) -> pd.Series:
    """A counter's rise in each interval. One that spans a gap or a reset is left out."""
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


def _summed(table: Table, region: str | None, meters: list[pd.Series]) -> tuple[np.ndarray, np.ndarray]:
    """A meter counts from its first reading on. A sum that lacks one of them is a gap, not a low reading."""
    sums = pd.concat(meters).groupby(level=0).agg(["sum", "size"])
    due = np.searchsorted(np.sort([meter.index[0] for meter in meters]), sums.index, "right")
    whole = sums["size"].to_numpy() == due
    if len(meters) > 1:
        table.say(
            f"{region}: the sum of {len(meters)} meters; "
            f"{(~whole).sum():,} steps that lack one of them are gaps"
        )
    return sums.index.to_numpy()[whole], sums["sum"].to_numpy()[whole]


def on_axis(power: Power, region: str, series: Series, axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """The series on the store's steps, averaged if it is finer."""
    step = series.step or axis.step
    aligned = not ((series.times - axis.phase) % min(step, axis.step)).any()
    # A few readings far apart are gaps in a finer series; a run of them is a coarser one.
    if not aligned or (step > axis.step and len(series.times) > 6) or (step < axis.step and axis.step % step):
        raise SolarBoostError(
            f"{power.name}: the {spell(step)} readings of {region!r} from {iso(series.times[0])} "
            f"do not fit the store's steps of {spell(axis.step)}"
        )
    if step >= axis.step:
        return series.times, series.values
    means = pd.Series(series.values).groupby((series.times - axis.phase) // axis.step).agg(["mean", "size"])
    means = means[means["size"] == axis.step // step]
    logging.getLogger(__name__).info(
        "%s: power is averaged from %s to the store's %s", region, spell(step), spell(axis.step)
    )
    return means.index.to_numpy() * axis.step + axis.phase, means["mean"].to_numpy()
