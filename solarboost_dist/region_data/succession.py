"""Regions that newer ones have taken over from, after a split, a merger or a new name.

Newer regions are an old one's successors if they have its grids, and if their readings add up to its own or
go on where those have stopped. Shared grids alone prove nothing, as neighbours may use the same weather,
unless the newer regions divide them between them.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from solarboost_dist.errors import some
from solarboost_dist.store import Region, Store
from solarboost_dist.times import DAY, HOUR

# A successor shares this part of its own grids or of the old region's, and all of them cover this part.
SHARED, COVERED = 0.25, 0.9
COMPARED_DAYS = 14
# By how much the successors' sum may differ from readings that go on, and from readings that have stopped.
WHILE_LIVE, ONCE_STOPPED = 0.03, 0.3


class Succession(NamedTuple):
    old: list[str]
    new: list[str]
    # Whether the old regions' readings have stopped.
    stopped: bool


class Live(NamedTuple):
    """Which regions to forecast, and which of those make up the total."""

    regions: list[str]
    in_total: list[str]
    # Those that the total lacks, as they cannot be forecast yet and no older region stands for them.
    awaited: list[str]
    # A sentence for each succession.
    notes: list[str]


def live_regions(store: Store, ready: Collection[str], guessed: Collection[str] = ()) -> Live:
    """Of the regions that are `ready` to be forecast, or can be `guessed`.

    Successors take over once they are all ready. Until then the total has the old regions.
    """
    gone, doubled, notes = set(), set(), []
    for old, new, stopped in successions(store):
        if all(name in ready for name in new):
            doubled.update(old)
            gone.update(old if stopped else [])
            fate = "is no longer forecast" if stopped else "is left out of the total"
            notes.append(f"{some(old)} has been replaced by {some(new)}, and {fate}")
        else:
            doubled.update(new if all(name in ready for name in old) else old)
    regions = [name for name in store.regions if (name in ready or name in guessed) and name not in gone]
    awaited = [name for name in store.regions if name not in regions and name not in doubled]
    return Live(regions, [name for name in regions if name not in doubled], awaited, notes)


def successions(store: Store) -> list[Succession]:
    if len({region.added for region in store.regions.values()}) < 2:
        return []
    places = {name: _places(region) for name, region in store.regions.items()}
    found: list[Succession] = []
    # Old regions that do not add up alone may do so together, if they have been merged.
    unsettled: dict[tuple[str, ...], list[str]] = {}
    for region in sorted(store.regions.values(), key=lambda region: -region.added):
        own, replaced = places[region.name], {name for succession in found for name in succession.old}
        new = [
            name
            for name, other in store.regions.items()
            if other.added > region.added
            and name not in replaced
            and len(own & places[name]) >= SHARED * min(len(own), len(places[name]))
        ]
        if len(own & set().union(*(places[name] for name in new))) < COVERED * len(own):
            continue
        parts = [places[name] for name in new]
        if (
            len(new) > 1
            and all(2 * len(own & part) > len(part) for part in parts)
            and sum(map(len, parts)) < 1.5 * len(own)
        ):
            ends = [store.last_reading(name) or 0 for name in (region.name, *new)]
            found.append(Succession([region.name], new, ends[0] < max(ends) - 12 * HOUR))
            continue
        together = unsettled.setdefault(tuple(new), [])
        if succession := _tried(store, [region.name], new) or _tried(store, [*together, region.name], new):
            found.append(succession)
        else:
            together.append(region.name)
    return found


def carved_out(store: Store, name: str) -> list[str]:
    """The newer regions that have some of its grids and few others, but not all of them."""
    region = store.region(name)
    newer = {other.name: _places(other) for other in store.regions.values() if other.added > region.added}
    own = _places(region) if newer and region.coordinates is not None else set()
    return [
        other for other, part in newer.items() if COVERED * len(part) <= len(own & part) < COVERED * len(own)
    ]


def _places(region: Region) -> set[object]:
    if region.coordinates is None:
        return set(region.grids)
    return set(map(tuple, region.coordinates.round(3).tolist()))


def _tried(store: Store, old: list[str], new: list[str]) -> Succession | None:
    old_end, new_end = (
        edge(store.last_reading(name) or 0 for name in names) for edge, names in ((max, old), (min, new))
    )
    stopped, stop = old_end < new_end - 12 * HOUR, store.axis.index(min(old_end, new_end)) + 1
    start = stop - COMPARED_DAYS * DAY // store.axis.step
    before, after = (
        np.sum([store.power(name, start, stop) for name in names], axis=0) for names in (old, new)
    )
    both = np.isfinite(before + after)
    if (size := np.abs(before[both]).sum()) > 0:
        fits = np.abs(after - before)[both].sum() <= (ONCE_STOPPED if stopped else WHILE_LIVE) * size
        return Succession(old, new, stopped) if fits else None
    return Succession(old, new, True) if stopped else None
