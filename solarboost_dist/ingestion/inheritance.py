"""A new region's past weather, taken from the regions that it was split from."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from solarboost_dist.errors import some
from solarboost_dist.features.gaps import LEAST_PRESENT
from solarboost_dist.features.interpolation import Interpolation
from solarboost_dist.store import Change, Region, Store, Transaction, Window, stacked, window_steps
from solarboost_dist.store.rows import merged

from .weather.places import nearest

log = logging.getLogger(__name__)


def inherit_weather(open_store: Transaction, store: Store, change: Change, region: Region) -> None:
    """Give a new region the main weather that older ones have at its grids, if they have half of those."""
    if region.coordinates is None:
        return
    donors: list[tuple[Region, Interpolation]] = []
    lacking = np.ones(len(region.grids), bool)
    for other in store.regions.values():
        if other.coordinates is not None and other.main.track.views and other.added < region.added:
            near = nearest(other.coordinates, region.coordinates)
            if (shared := lacking & (near.km < 0.1)).any():
                donors.append((other, Interpolation.picking(np.where(shared, near.point, -1))))
                lacking &= ~shared
    if lacking.mean() > 1 - LEAST_PRESENT:
        return
    editor, size = open_store.editor(store, region, "weather"), window_steps(store.axis)
    for number in sorted({number for other, _ in donors for number in other.main.track}):
        parts = []
        for other, pick in donors:
            theirs = open_store.editor(store, other, "weather")
            rows = theirs.rows(other.main.track.get(number, Window()), -np.inf, np.inf)
            parts.append(replace(rows, values=pick(rows.values)))
        if len(rows := merged(parts)):
            view = editor.whole_view(number, Window())
            editor.show(view, number, range(number * size, (number + 1) * size), rows)
            window = stacked(Window(), editor.layer(rows, (change.number,)))
            region.main.track[number] = replace(window, view=editor.segment(number * size, view))
    log.info(
        "%s: takes its past weather from the same grids of %s", region.name, some(o.name for o, _ in donors)
    )
