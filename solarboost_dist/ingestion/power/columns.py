"""Which of a power table's numeric columns hold the power, and which the capacity."""

from __future__ import annotations

import re

import pandas as pd

from solarboost_dist.errors import some
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.tabular.tables import Table
from solarboost_dist.ingestion.tabular.time_columns import PARTS

from .units import power_unit

# Headings, after `names.key`, of columns that only count the rows.
ROW_NUMBERS = ("", "unnamed0", "index", "id", "no", "序号")
OTHER_QUANTITIES = r"irradiance|temperature|cloud|humidity|wind|latitude|longitude|price|demand|load"


def power_columns(table: Table, cells: pd.DataFrame, free: list[int], has_owners: bool) -> list[int]:
    """One column, or one for each region. `free` are the numeric columns that have no other role.

    `has_owners` is whether some column names each row's region or meter.
    """
    header = table.header

    def those(columns: list[int], role: str) -> list[int]:
        return [c for c in columns if names.is_a(header[c], role)]

    ruled_out = those(free, "capacity") + those(free, "not power")
    # Beside a full time may stand its parts, such as the number of its period.
    timing = [c for role in (*PARTS, "period") for c in those(free, role) if not power_unit(header[c])]
    ruled_out += [c for c in timing if not those([c], "power") + those([c], "solar")]
    usable = [c for c in free if c not in ruled_out and names.key(header[c]) not in ROW_NUMBERS]
    exact = [c for c in cells if names.key(header[c]) == "power"]
    solar, power = those(usable, "solar"), those(usable, "power")
    likeliest = exact or those(solar, "power") or solar or power or those(usable, "value")
    if len(likeliest) == 1:
        # Among columns that name no quantity, "PV" may just be a part of one plant's name.
        one_of_several = (
            len(usable) > 1 and re.search(r"\bpv\b", names.plain(header[likeliest[0]])) and not power
        )
        if not one_of_several:
            return likeliest
    possible = (
        usable
        if likeliest
        else [c for c in usable if not re.search(OTHER_QUANTITIES, names.plain(header[c]))]
    )
    # Several columns that are equally likely are a column for each region.
    by_region = possible and not has_owners and not exact and len(likeliest) in (0, len(possible))
    if len(possible) == 1 or by_region:
        return possible
    if not free:
        raise table.error(f"has no 'power' column, nor another with numbers, among {some(header, 25)}")
    problem = (
        f"could have its power in {some(header[c] for c in likeliest or possible)}"
        if possible
        else "has no 'power' column"
    )
    raise table.error(f"{problem}; name it with --power-column (the columns are {some(header, 25)})")


def capacity_column(table: Table, free: list[int]) -> int | None:
    """The one that the user names, or the only likely one among `free`; else None."""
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
