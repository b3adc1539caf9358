"""The table of known solar sites, `--sites`, which sets the starting shares."""

from __future__ import annotations

import numpy as np

from solarboost_dist.ingestion.tabular.numbers import Numbers
from solarboost_dist.ingestion.tabular.tables import Table
from solarboost_dist.options.reading import ReadOptions

from .places import nearest, read_coordinates

# A map of known sites is never complete, so this part of the starting shares stays even.
UNMAPPED = 0.1


def starting_shares(options: ReadOptions, regions: dict[str, np.ndarray]) -> dict[str, list[float]]:
    """A share for each grid, in the regions that have a site. `regions` gives each one's grids as places."""
    table = Table(options.file("sites"), options)
    cells, numbers = table.read_all(), Numbers(table)
    place = read_coordinates(table, cells, numbers, (table.require("latitude"), table.require("longitude")))
    column = table.role("capacity")
    size = np.ones(len(cells)) if column is None else numbers.read(cells, column)
    if (wrong := ~(size >= 0) | np.isnan(place).any(axis=1)).any():
        raise table.error(
            "a site needs a latitude, a longitude and a capacity that is not negative", cells.index[wrong][0]
        )
    everywhere = np.concatenate(list(regions.values()))
    index, distance, near = nearest(everywhere, place)
    near |= distance < 25
    if not near.any():
        raise table.error("none of its sites lies near a grid; are latitude and longitude swapped?")
    table.say(f"{near.sum()} sites give the starting shares; {(~near).sum()} lie outside the grids")
    mapped = np.split(
        np.bincount(index[near], size[near], len(everywhere)),
        np.cumsum([len(c) for c in regions.values()])[:-1],
    )
    return {
        name: ((1 - UNMAPPED) * m / m.sum() + UNMAPPED / len(m)).tolist()
        for name, m in zip(regions, mapped)
        if m.sum() > 0
    }
