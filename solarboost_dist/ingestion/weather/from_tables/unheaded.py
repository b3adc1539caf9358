"""Well-known files of space-separated numbers, whose publisher declares the headings that they lack."""

from __future__ import annotations

import io
import re

import pandas as pd

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.ingestion import containers
from solarboost_dist.ingestion.publishers import PUBLISHERS, Unheaded
from solarboost_dist.storage import Location

# They are read whole. A year of five-minute rows has 14 MB.
MAX_BYTES = 2**28


def unheaded_rows(where: Location, label: str) -> pd.DataFrame | None:
    """The file as a table with headings; None if it is not of such a format."""
    with containers.opened(where) as file:
        start = file.read(2000)
        for form in (publisher.unheaded for publisher in PUBLISHERS if publisher.unheaded):
            if opening := re.match(form.opening, start.decode("latin-1")):
                if form.refusal:
                    raise SolarBoostError(f"{label}: {form.refusal}")
                data = start[opening.end() :] + file.read(MAX_BYTES)
                containers.check_size(where, len(data) + 1, MAX_BYTES)
                return _rows(label, form, opening, data.decode("latin-1"))
    return None


def _rows(label: str, form: Unheaded, opening: re.Match[str], text: str) -> pd.DataFrame:
    lines = enumerate(map(str.split, io.StringIO(text)), opening[0].count("\n") + 1)
    fields = {line: row for line, row in lines if row}
    if odd := next((line for line, row in fields.items() if len(row) != form.fields), None):
        raise SolarBoostError(f"{label}: line {odd}: has {len(fields[odd])} fields, and not {form.fields}")
    cells = pd.DataFrame(list(fields.values()), list(fields), range(form.fields))
    parts, pattern = form.end
    written = cells[parts[0]].str.cat(cells[list(parts[1:])], " ")
    rows = pd.DataFrame({"interval end": pd.to_datetime(written, format=pattern, errors="coerce", utc=True)})
    for heading, field in form.columns.items():
        rows[heading] = pd.to_numeric(cells[field], errors="coerce")
    if (spoilt := rows.isna()).any(axis=None):
        line = spoilt.any(axis=1).idxmax()
        raise SolarBoostError(f"{label}: line {line}: cannot read its {spoilt.loc[line].idxmax()}")
    for heading, field in form.columns.items():
        if field in form.flagged:
            rows[heading] = rows[heading].where(cells[field + 1] == "0")
    if place := opening.groupdict():
        rows = rows.assign(latitude=float(place["north"]), longitude=-float(place["west"]))
    rows.attrs["label"] = label
    return rows
