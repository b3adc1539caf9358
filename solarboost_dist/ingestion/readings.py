"""What power and capacity tables share: whose each value is, units, and repeated rows."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import SolarBoostError, some
from ..read_options import ReadOptions, flag
from ..times import iso
from . import names
from .numbers import Numbers
from .tables import Table, labels

# The name of the only region of data that names none.
UNNAMED = "region"


@dataclass
class Owners:
    """The series of each row, and each series' meter and region (None where the file names none)."""

    series: np.ndarray
    meters: list[str | None]
    regions: list[str | None]
    columns: list[int]

    @classmethod
    def of(cls, table: Table, cells: pd.DataFrame, taken: list[int], strict: bool = True) -> Owners:
        """With `strict` off, a column that an option names may be absent: the option is for another file."""

        def column(role: str, given: str | None, skip: list[int | None]) -> int | None:
            present = given and any(names.plain(given) in names.plain(h) for h in table.header)
            return table.role(role, given if strict or present else None, skip)

        region = column("region", table.options.region_column, [*taken])
        meter = column("meter", table.options.meter_column, [*taken, region])
        parts = [
            labels(table, cells, c) if c is not None else (np.zeros(len(cells), int), [None])
            for c in (meter, region)
        ]
        (meter_codes, meters), (region_codes, regions) = parts
        series, pairs = pd.factorize(meter_codes * len(regions) + region_codes)
        spelling: dict[str, str] = {}
        merged = [name and spelling.setdefault(names.plain(name), name) for name in regions]
        distinct = [(meters[p // len(regions)], merged[p % len(regions)]) for p in pairs]
        number = {pair: i for i, pair in enumerate(dict.fromkeys(distinct))}
        series = np.array([number[pair] for pair in distinct])[series]
        return cls(
            series,
            [m for m, _ in number],
            [r for _, r in number],
            [c for c in (meter, region) if c is not None],
        )

    def spread(self, headings: list[str]) -> Owners:
        """For a table with a column for each region or meter: the owners of its columns, stacked."""
        return Owners(
            np.repeat(np.arange(len(headings)), len(self.series)), list(headings), [None] * len(headings), []
        )

    def resolve(self, table: Table) -> tuple[list[str | None], np.ndarray]:
        """Each series' region and multiplier, after the options."""
        options, factors = table.options, np.ones(len(self.meters))
        if options.meters:
            known = _meter_table(options)
            keys = [names.plain(m or r or "") for m, r in zip(self.meters, self.regions)]
            if all(key in known for key in keys):
                return [known[key][0] for key in keys], np.array([known[key][1] for key in keys])
            listed = {names.plain(region) for region, _ in known.values()}
            if unknown := [
                m for m, key in zip(self.meters, keys) if m and key not in known and key not in listed
            ]:
                raise table.error(f"the meter {some(unknown)} is not listed in {options.meters}")
        if self.meters[0] and not self.regions[0] and not options.region and len(self.meters) > 1:
            table.say(f"{some(self.meters)} are each taken as a region; --meters or --region sums them")
        return [r or options.region or m for m, r in zip(self.meters, self.regions)], factors


def _meter_table(options: ReadOptions) -> dict[str, tuple[str, float]]:
    table = Table(str(options.meters), options)
    cells, region, multiplier = table.whole(), table.require("region"), table.role("multiplier")
    factors = np.ones(len(cells)) if multiplier is None else multipliers(Numbers(table), cells, multiplier)
    (m, meters), (r, regions) = labels(table, cells, table.require("meter")), labels(table, cells, region)
    out: dict[str, tuple[str, float]] = {}
    for line, meter, owner, factor in zip(cells.index, m, r, factors):
        if out.setdefault(names.plain(meters[meter]), (regions[owner], factor)) != (regions[owner], factor):
            raise table.error(f"the meter {meters[meter]!r} is listed twice, differently", line)
    return out


def multipliers(numbers: Numbers, cells: pd.DataFrame, column: int) -> np.ndarray:
    values = numbers.read(cells, column)
    if (wrong := ~(values > 0)).any():
        raise numbers.table.error("a multiplier must be a number above zero", cells.index[wrong][0], column)
    return values


def unit_of(table: Table, cells: pd.DataFrame, column: int, what: str) -> tuple[np.ndarray, bool, str]:
    """Each row's size of unit in MW (or MWh), whether it is energy, and what to say of it."""
    option = f"{what}_unit"
    if given := getattr(table.options, option):
        if not (unit := names.power_unit(given)):
            raise SolarBoostError(
                f"{flag(option)}: {given!r} is not a unit of power or energy, such as kW or MWh"
            )
        return np.full(len(cells), unit[1]), unit[2], f"{what} is in {unit[0]}, as given"
    if unit := names.power_unit(table.header[column]):
        return np.full(len(cells), unit[1]), unit[2], f"{what} is in {unit[0]}, from its heading"
    if (listed := table.role("unit")) is not None:
        codes, texts = labels(table, cells, listed)
        units = [u for text in texts if (u := names.power_unit(text))]
        if len(units) < len(texts) or len({u[2] for u in units}) > 1:
            raise table.error(f"cannot use the units {some(texts)}; give {flag(option)}", column=listed)
        return (
            np.array([u[1] for u in units])[codes],
            units[0][2],
            f"{what} is in {some(texts)}, from the unit column",
        )
    # A title such as "Plant of 5 MW" states a size, not the table's unit.
    if unit := names.power_unit(re.sub(r"\d\s*\w*[wW瓦]\w*", "", table.title)):
        return np.full(len(cells), unit[1]), unit[2], f"{what} is in {unit[0]}, from the title"
    if re.search(r"%|va\b|j\b|度", names.plain(names.bracketed(table.header[column]) or "")):
        raise table.error(f"cannot convert this unit to MW; give {flag(option)}", column=column)
    return (
        np.ones(len(cells)),
        False,
        f"{what} states no unit, so it is taken as MW ({flag(option)} changes that)",
    )


def heading_name(heading: str) -> str:
    """A column's heading as a region's name: without its unit."""
    unit = names.bracketed(heading)
    return (
        re.sub(r"\s*[\[(（][^\[\]()]*[\])）]\s*$", "", heading)
        if unit and names.power_unit(unit)
        else heading
    )


def without_repeats(table: Table, rows: pd.DataFrame, owners: Owners, tz: str) -> pd.DataFrame:
    """`rows` has series, time, value and line. Repeats must agree, unless --duplicates says which to keep."""
    repeated = rows.duplicated(["series", "time"], keep=False)
    if not repeated.any():
        return rows
    groups = rows[repeated].groupby(["series", "time"], sort=False)["value"]
    differ = ~np.isclose(groups.transform("min"), groups.transform("max"), rtol=1e-9, atol=0)
    keep = table.options.duplicates
    if differ.any() and not keep:
        clash = rows[repeated][differ]
        clash = clash[(clash["series"] == clash["series"].iloc[0]) & (clash["time"] == clash["time"].iloc[0])]
        a, b = clash.drop_duplicates("value").head(2).itertuples()
        owner = owners.meters[a.series] or owners.regions[a.series]
        raise table.error(
            f"the time {iso(a.time, tz)}{f' of {owner!r}' if owner else ''} is "
            f"duplicated on {table.place} {b.line} with "
            f"another value ({a.value:g} and {b.value:g} MW). If the clock changed, give --timezone; "
            "if another "
            "column tells them apart, --region-column or --meter-column; else --duplicates first, "
            "last or mean",
            a.line,
        )
    merged = rows.groupby(["series", "time"], as_index=False, sort=False).agg(
        value=("value", keep or "first"), line=("line", "first")
    )
    outcome = f"where they differ, the {keep} is kept" if differ.any() else "they agree"
    table.say(
        f"{len(rows) - len(merged)} values are repeats; {outcome}",
        logging.WARNING if differ.any() else logging.INFO,
    )
    return merged
