"""Which of a power table's numeric columns hold the power, and which the capacity."""

from __future__ import annotations

import re

import pandas as pd

from solarboost_dist.errors import some
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.tabular.tables import Table


def power_columns(table: Table, cells: pd.DataFrame, free: list[int], has_owners: bool) -> list[int]:
    """One column, or one for each region. `free` are the numeric columns that have no other role.

    `has_owners` is whether some column names each row's region or meter.
    """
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
    if len(found) == 1:
        # Among unnamed quantities, "PV" may just be a part of one plant's name.
        one_of_several = len(usable) > 1 and re.search(r"\bpv\b", names.plain(header[found[0]])) and not power
        if not one_of_several:
            return found
    foreign = r"irradiance|temperature|cloud|humidity|wind|latitude|longitude|price|demand|load"
    # Otherwise, columns that are alike are a column for each region.
    usable = [c for c in usable if not re.search(foreign, names.plain(header[c]))] if not found else usable
    if len(usable) == 1 or (usable and not has_owners and len(found) in (0, len(usable)) and not exact):
        return usable
    problem = (
        f"could have its power in {some(header[c] for c in found or usable)}"
        if usable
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
