"""Matching the files' regions, grids and variables to the store's."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.store import Region, Store

from . import names
from .power.owners import UNNAMED
from .weather.grids import Grids
from .weather.places import SAME_PLACE
from .weather.source import WeatherSource

T = TypeVar("T")


def by_store_region(label: str, store: Store, given: dict[str | None, T]) -> dict[str, T]:
    """Key a file's data by the store's own spelling of each region. `label` names the file in an error."""
    if None in given:
        if len(store.regions) != 1:
            raise SolarBoostError(
                f"{label}: has no 'region' column, but there are the regions {some(store.regions)}; "
                "add one, or give --region"
            )
        return {next(iter(store.regions)): given[None]}
    spelling = {names.plain(name): name for name in store.regions}
    if unknown := [name for name in given if names.plain(str(name)) not in spelling]:
        raise SolarBoostError(
            f"{label}: there is no weather for the region {some(unknown)}; "
            f"the weather has {some(store.regions)}"
        )
    return {spelling[names.plain(str(name))]: value for name, value in given.items()}


def match_weather(store: Store, weather: WeatherSource, other_names: list[str]) -> dict[str, Grids]:
    """Add the weather's new regions to the draft `store`, and check that its other regions fit.

    `other_names` are the regions of the power and capacity files. Weather that names none may take theirs.
    """
    _check_variables(store, weather)
    given = weather.regions
    if None in given and not store.regions:
        if len({names.plain(name) for name in other_names}) > 1:
            raise SolarBoostError(
                f"{weather.name}: names no regions, but there are {some(dict.fromkeys(other_names))}; "
                "give --regions or a 'region' column"
            )
        given = {other_names[0] if other_names else UNNAMED: given[None]}
    known = {names.plain(name) for name in store.regions}
    for name, grids in given.items():
        if name is not None and names.plain(name) not in known:
            latitude, longitude = (None, None) if grids.coordinates is None else grids.coordinates.T.tolist()
            store.regions[name] = Region(name, grids.names, latitude, longitude)
    matched = by_store_region(weather.name, store, given)
    for name, grids in matched.items():
        _check_grids(weather.name, store.regions[name], grids)
    return matched


def _check_variables(store: Store, weather: WeatherSource) -> None:
    if lacking := [name for name in store.variables if name not in weather.variables]:
        raise SolarBoostError(f"{weather.name}: lacks the variable {some(lacking)}, which the store has")
    if extra := [name for name in weather.variables if name not in store.variables]:
        raise SolarBoostError(
            f"{weather.name}: has the variable {some(extra)}, which the store lacks; "
            f"drop it with --variable {extra[0]}="
        )


def _check_grids(label: str, region: Region, grids: Grids) -> None:
    name = region.name
    if len(set(grids.names)) < len(grids.names):
        raise SolarBoostError(
            f"{label}: two grids of {name!r} have the same name, or lie within 100 m of each other"
        )
    if lacking := sorted(set(region.grids) - set(grids.names)):
        raise SolarBoostError(f"{label}: lacks the grid {some(lacking)} of region {name!r}")
    if extra := sorted(set(grids.names) - set(region.grids)):
        raise SolarBoostError(
            f"{label}: has the grid {some(extra)}, which region {name!r} of the store lacks"
        )
    if region.coordinates is not None and grids.coordinates is not None:
        theirs = grids.coordinates[pd.Index(grids.names).get_indexer(region.grids)]
        if len(moved := np.flatnonzero((np.abs(theirs - region.coordinates) > SAME_PLACE).any(axis=1))):
            raise SolarBoostError(
                f"{label}: the grid {region.grids[moved[0]]!r} is at other coordinates than in the store"
            )
