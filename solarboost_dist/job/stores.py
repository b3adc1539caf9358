"""The store as a run of the job sees it."""

from __future__ import annotations

import logging
from dataclasses import replace

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.store import Store

from .config import Config

log = logging.getLogger(__name__)


def in_use(store: Store, config: Config) -> Store:
    """Without the retired regions."""
    retired = set(config.regions.retired)
    if unknown := retired - {name for region in store.all_regions for name in (region.name, *region.aliases)}:
        log.warning("[regions] retired lists %s, which the store does not have", some(sorted(unknown)))
    live = [name for name, region in store.regions.items() if not retired & {name, *region.aliases}]
    if not live:
        raise SolarBoostError(f"{store.root}: holds no region that is not retired or removed")
    return store.only(live)


def store_then(store: Store, now: int) -> Store:
    """Without what the job ingested on later runs, and all that came after that.

    The morning that made the store is never hidden, as it brought the whole past.
    """
    founded = next((change.morning or 0 for change in store.history if change.number == 1), 0)
    later = [change.number for change in store.history if (change.morning or 0) > max(now, founded)]
    store = store.known_at(now)
    if not later:
        return store
    # A register row that had arrived by then counts, whatever its date.
    store = replace(store, changes_until=later[0], register_until=float("inf") if now >= founded else now + 1)
    return store.only([name for name, region in store.regions.items() if region.added < later[0]])
