"""Where a table's header and data begin, among its first rows."""

import re
from collections import Counter

import numpy as np

from solarboost_dist.ingestion import names

from .date_text import DATE_LIKE

NUMBER_LIKE = re.compile(r"^[-+−]?[\d.,'’\s]*\d\.?(?:[eE][-+]?\d+)?$")
ROLES = ("time", "latitude", "year", "region", "meter")
# Only this many of a row's cells are looked at.
WIDTH = 40


def locate(rows: list[list[str]]) -> tuple[int, int, int | None, re.Pattern[str]]:
    """The header's row, the first row of data, and the column and pattern that mark a row of data.

    The data begin where one column starts to hold dates, or failing that numbers.
    """
    filled = [sum(map(bool, row)) for row in rows]
    dates, numbers = (
        [{i for i, cell in enumerate(row[:WIDTH]) if pattern.match(cell)} for row in rows]
        for pattern in (DATE_LIKE, NUMBER_LIKE)
    )
    across = _row_of_dates(dates, numbers, filled)
    start, key, pattern = 1, None, NUMBER_LIKE
    for matches in (dates, numbers):
        hits = [found if filled[i] > 1 and i > across else set() for i, found in enumerate(matches)]
        counts = Counter(i for found in hits for i in sorted(found))
        if counts and 2 * max(counts.values()) >= sum(map(bool, numbers[across + 1 :])):
            key = min(i for i, count in counts.items() if count >= 0.9 * max(counts.values()))
            pattern = DATE_LIKE if matches is dates else NUMBER_LIKE
            data = [key in found for found in hits] + [True]
            start = next((i for i in range(len(rows)) if data[i] and data[i + 1]), data.index(True))
            break

    def likeness(index: int) -> tuple[bool, bool, int, int]:
        row = rows[index]
        named = any(names.is_a(cell, role) for cell in row[:WIDTH] if len(cell) < 40 for role in ROLES)
        named = named and filled[index] > 1 and not dates[index] and not row[0].startswith("#")
        # A small table of facts about the file may stand above, with a header of its own.
        return named, named and not any(numbers[index + 1 : start]), filled[index], index

    typical = np.median(filled[start:] or filled)
    candidates = [i for i in range(min(start, len(rows))) if filled[i] >= 0.5 * typical] or [start - 1]
    return (across if across >= 0 else max(candidates, key=likeness)), start, key, pattern


def _row_of_dates(dates: list[set[int]], numbers: list[set[int]], filled: list[int]) -> int:
    """The header of a table with a column for each date: dates, above rows of numbers with none. Else -1."""
    rows = [i for i, found in enumerate(dates) if found]
    if not 0 < len(rows) < 5 or (last := rows[-1]) + 1 == len(dates):
        return -1
    mostly = len(dates[last]) >= max(2, min(filled[last], WIDTH) / 2)
    return last if mostly and numbers[last] <= dates[last] and numbers[last + 1] else -1
