"""Power tables in any shape, read into MW for each region and interval."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..errors import SolarBoostError, some
from ..read_options import ReadOptions
from ..times import DAY, HOUR, Axis, Calendar, commonest_step, duration, iso, spell
from . import dates, names
from .capacity import Registers, registers
from .numbers import Numbers
from .readings import Owners, heading_name, multipliers, unit_of, without_repeats
from .tables import Table, TableLike
from .timing import NEVER, Stamps, Timing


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
    cells, numbers = table.whole(), Numbers(table)
    slots = _slots(table)
    timing = Timing(table, cells, tz, options.time_column, tuple(slots)).require()
    multiplier = table.role("multiplier", options.multiplier_column, timing.columns)
    chosen = [table.find(name, "--power-column") for name in options.power_column if not slots]
    owners = by_row = Owners.of(table, cells, [*timing.columns, *slots, *chosen])
    taken = {*timing.columns, *owners.columns, multiplier, *slots}
    free = [c for c in cells if c not in taken and numbers.is_numeric(cells[c])]
    columns = list(slots) or chosen or _power_columns(table, cells, free, bool(owners.columns))
    stamps = row_stamps = timing.read(cells)
    units = [unit_of(table, cells, column, "power") for column in columns]
    values = np.concatenate([numbers.read(cells, c) * unit[0] for c, unit in zip(columns, units)])
    lines, energy = np.tile(cells.index, len(columns)), np.repeat([unit[1] for unit in units], len(cells))
    if multiplier is not None:
        values *= np.tile(multipliers(numbers, cells, multiplier), len(columns))
        table.say(f"readings are multiplied by {table.header[multiplier]!r}")
    if slots:
        series = np.tile(owners.series, len(columns))
        stamps = _slot_stamps(
            timing, stamps.wall // DAY, list(slots.values()), values.reshape(len(columns), -1)
        )
        shape = f"a row for each day, {table.header[columns[0]]!r} to {table.header[columns[-1]]!r}"
    elif len(columns) > 1:
        if owners.columns:
            raise table.error("has a column that names regions, so give one --power-column")
        owners = owners.spread([heading_name(table.header[c]) for c in columns])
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
    for message in dict.fromkeys(unit[2] for unit in units):
        table.say(message)
    given = stamps.offset[stamps.wall != NEVER]
    naive = np.isnan(given).any() or slots or stamps.why.endswith("periods")
    default = "" if options.timezone or timing.tz != "UTC" else " (--timezone changes that)"
    table.say(f"times are in zone {timing.tz}{default}" if naive else "times carry their own zone offset")
    times = timing.starts(stamps, series, _side(table, timing, stamps))
    rows = pd.DataFrame({"series": series, "time": times, "value": values, "line": lines, "energy": energy})
    result = Power(table.name, _by_region(table, _existing(table, rows, timing.tz), owners, tz))
    column = _capacity_column(table, [c for c in free if c not in columns]) if with_capacity else None
    if column is not None and owners is by_row:
        starts = timing.starts(row_stamps, owners.series) if slots else times
        result.capacity = registers(table, cells, numbers, [column], starts, owners, tz)
    return result


def _slots(table: Table) -> dict[int, tuple[bool, int]]:
    """In a table with a row for each day: each column's (is it a time of day, seconds or period number)."""
    found: dict[str, dict[int, tuple[bool, int]]] = {}
    for column, heading in enumerate(table.header):
        text = dates.range_starts([names.bare(heading)])[0][0]
        if time := re.fullmatch(r"[^\W\d]?(\d\d?:\d\d(?::00)?)(?:-\d\d?:\d\d)?", text):
            if seconds := dates.clock(time[1]):
                found.setdefault(":", {})[column] = True, seconds[0]
        elif counted := re.fullmatch(
            r"(p|h|he|t|v|q|sp|hh|hour|period|slot|时刻|时点|第|点|)[ _]?(\d{1,4})[点时]?", text
        ):
            found.setdefault(counted[1], {})[column] = False, int(counted[2])
    best = max(found.values(), key=len, default={})
    numbers = [n for clock, n in best.values() if not clock]
    if len(best) < 8 or (
        numbers
        and (len(best) < 23 or numbers != list(range(numbers[0], numbers[0] + len(best))) or numbers[0] > 1)
    ):
        return {}
    return best


def _slot_stamps(
    timing: Timing, day: np.ndarray, slots: list[tuple[bool, int]], values: np.ndarray
) -> Stamps:
    """Stamps for slot × row values, flattened."""
    if slots[0][0]:
        seconds = np.array([s for _, s in slots])
        seconds[-1] = seconds[-1] or DAY
        wall = (day * DAY + seconds[:, None]).ravel()
        ends = seconds[-1] == DAY and seconds[0] > 0
        return Stamps(wall, np.full(len(wall), np.nan), "end" if ends else "start", "the headings show it")
    step, number = timing.period_length(len(slots)), np.arange(1, len(slots) + 1)[:, None]
    out = timing.from_periods(np.tile(day, len(slots)), np.repeat(number, len(day)), step)
    # On a clock-change day, a row that fills the usual columns follows the clock, not elapsed time.
    calendar = Calendar(timing.tz)
    length = calendar.starts(day + 1) - calendar.starts(day)
    filled = (np.isfinite(values) * number).max(axis=0) * step
    by_clock = np.tile((length != DAY) & (filled == DAY), len(slots))
    out.wall = np.where(by_clock, (day * DAY + (number - 1) * step).ravel(), out.wall)
    out.offset = np.where(by_clock, np.nan, 0)
    return out


def _power_columns(table: Table, cells: pd.DataFrame, free: list[int], long: bool) -> list[int]:
    header = table.header
    exact = [c for c in cells if names.key(header[c]) == "power"]
    free = [c for c in free if names.key(header[c]) not in ("", "unnamed0", "index", "id", "no", "序号")]
    usable = [
        c for c in free if not names.is_a(header[c], "capacity") and not names.is_a(header[c], "not power")
    ]
    solar = [c for c in usable if names.is_a(header[c], "solar")]
    power = [c for c in usable if names.is_a(header[c], "power")]
    found = exact or [c for c in solar if c in power] or solar or power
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
    if table.options.power_stamp and "periods" not in why:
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
    rows = without_repeats(table, rows, owners, tz)
    regions, factors = owners.resolve(table)
    members: dict[str | None, list[tuple[int, pd.Series]]] = {}
    for series, own in rows.groupby("series"):
        values = pd.Series(own["value"].to_numpy() * factors[series], own["time"].to_numpy()).sort_index()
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
            f"{power.name}: "
            f"the {spell(step)} readings of {region!r} from {iso(series.times[0])} do not fit the "
            f"store's steps of {spell(axis.step)}"
        )
    if step >= axis.step:
        return series.times, series.values
    means = pd.Series(series.values).groupby((series.times - axis.phase) // axis.step).agg(["mean", "size"])
    means = means[means["size"] == axis.step // step]
    logging.getLogger(__name__).info(
        "%s: power is averaged from %s to the store's %s", region, spell(step), spell(axis.step)
    )
    return means.index.to_numpy() * axis.step + axis.phase, means["mean"].to_numpy()
