"""Weather as pandas holds it (pivoted, stacked, or a frame for each region), as a clean table's rows."""

from __future__ import annotations

from typing import Any

import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.ingestion import names
from solarboost_dist.ingestion.in_memory import FEATURE_DIMENSIONS, holds_dates, in_pandas

from . import variables

# The roles of a level that tells places apart, and our name for a level of variables' names.
PLACES = ("region", "grid", "latitude", "longitude")
VARIABLE = "feature"


def as_rows(given: Any) -> Any:
    """A frame with a row for each time and grid, and a column for each variable.

    Anything but pandas objects, or a dictionary of them, is returned as it is.
    """
    if isinstance(given := in_pandas(given), pd.DataFrame | pd.Series):
        return _rows(pd.DataFrame(given), "weather")
    members = {name: in_pandas(own) for name, own in given.items()} if isinstance(given, dict) else {}
    if not (members and all(isinstance(own, pd.DataFrame | pd.Series) for own in members.values())):
        return given
    parts = []
    for region, member in members.items():
        rows = _rows(pd.DataFrame(member), label := f"weather[{region!r}]")
        parts.append(_with_index_as_columns(rows).assign(region=str(region)))
        if set(parts[-1]) != set(parts[0]):
            raise SolarBoostError(f"{label}: has the columns {some(parts[-1])}, and not {some(parts[0])}")
    return pd.concat(parts, ignore_index=True)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.index.names == [None] and holds_dates(frame.index):
        frame = frame.rename_axis("time")
    return frame.reset_index(drop=all(name is None or name in frame for name in frame.index.names))


def _rows(frame: pd.DataFrame, label: str) -> pd.DataFrame:
    if frame.columns.nlevels == 1 and {"time", VARIABLE} <= {*frame.columns}:
        frame = frame.set_index(["time", VARIABLE])
    if frame.columns.nlevels == frame.index.nlevels == 1 and not _is_place(frame.columns.name):
        return frame
    if frame.columns.nlevels > 1:
        # `reset_index` leaves the time, and the like, as columns whose lower levels are blank.
        keys = [key for key in frame.columns if all(part == "" for part in key[1:])]
        if keys:
            index = pd.MultiIndex.from_arrays([frame[key] for key in keys], names=[key[0] for key in keys])
            frame = frame.loc[:, [key not in keys for key in frame.columns]].set_axis(index)
    elif any(names.key(str(name)) in FEATURE_DIMENSIONS for name in frame.index.names):
        # As from `DataArray.to_dataframe`, where coordinates lie beside the values.
        frame = frame.set_index([name for name in frame if _is_place(name)], append=True)
    down, across = (
        [axis.get_level_values(i) for i in range(axis.nlevels)] for axis in (frame.index, frame.columns)
    )
    titles = _titles(down, across, label)
    frame = frame.rename_axis(index=titles[: len(down)], columns=titles[len(down) :])
    if frame.columns.has_duplicates:
        raise SolarBoostError(f"{label}: has the column {frame.columns[frame.columns.duplicated()][0]} twice")
    if stacked := [title for title in titles[len(down) :] if title != VARIABLE]:
        frame = frame.stack(stacked, future_stack=True)
    if VARIABLE in titles[: len(down)]:
        if frame.index.has_duplicates:
            raise SolarBoostError(f"{label}: has the row {frame.index[frame.index.duplicated()][0]} twice")
        frame = (frame if stacked else frame.iloc[:, 0]).unstack(VARIABLE)
    return _with_index_as_columns(frame.rename_axis(columns=None))


def _is_place(name: object) -> bool:
    return any(names.is_a(str(name), role) for role in PLACES)


def _names_variables(level: pd.Index) -> bool:
    """By its own name; or, if that is not a place's, by a known variable among its values."""
    if names.key(str(level.name)) in FEATURE_DIMENSIONS:
        return True
    texts = [] if _is_place(level.name) or level.dtype.kind in "Mmfiu" else level.unique()[:200]
    return any(variables.recognise(names.bare(str(text)), "", "") for text in texts)


def _titles(down: list[pd.Index], across: list[pd.Index], label: str) -> list[Any]:
    """A name for each level of the index and of the columns. Exactly one is VARIABLE."""
    levels = [*down, *across]
    titles = [level.name or ("time" if holds_dates(level) else None) for level in levels]
    open_ = [i for i in range(len(levels)) if titles[i] is None]
    if len(across) == 1 and len(across[0]) > 1 and not _is_place(across[0].name) and titles[-1] != "time":
        found = [len(down)]
    else:
        found = [i for i, level in enumerate(levels) if titles[i] != "time" and _names_variables(level)]
        found = found or [i for i in open_ if i >= len(down)]
    if len(found) != 1:
        raise SolarBoostError(
            f"{label}: cannot tell which of the levels {some(titles)} names the variables; call that one "
            f"{VARIABLE!r}, or add it as in pd.concat({{'irradiance': frame}}, axis=1)"
        )
    titles = [f"{title}s" if title == VARIABLE else title for title in titles]
    titles[found[0]] = VARIABLE
    # A Series has become a frame's only column, which stands for nothing.
    if found[0] < len(down) and len(across) == len(across[0]) == 1 and not _is_place(across[0].name):
        titles[-1] = VARIABLE
    if None in titles and "grid" not in titles and titles.count(None) == 1:
        titles[titles.index(None)] = "grid"
    if None in titles:
        raise SolarBoostError(
            f"{label}: has levels without names; call them 'time', 'region', 'grid' and {VARIABLE!r}"
        )
    return titles
