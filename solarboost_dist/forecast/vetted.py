"""A forecast as it goes to people: checked, filled in if they wish, and with all that they must be told."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from solarboost_dist.saved_model import Model
from solarboost_dist.store import Store
from solarboost_dist.times import Period

from .checks import Note, check, describe
from .fallback import by_clear_sky, fill_in, trace
from .outlook import Outlook, outlooks
from .refining import correct, day_ahead, next_hours
from .regions import checked_steps, regions_to_forecast

if TYPE_CHECKING:
    from distributed import Client


def vet(store: Store, model: Model, outlook: Outlook, fallback: bool, now: float | None) -> list[Note]:
    """Finish an outlook of the main weather. Weather made a day before `now` counts as an older run."""
    if fallback or now is not None:
        trace(store, outlook, now)
    day_ahead(store, model, outlook)
    if fallback:
        lacking = outlook.empty
        fill_in(store, model, outlook)
        correct(store, outlook, lacking)
    was_empty, notes = outlook.empty, check(store, model, outlook)
    # What the check has refused is always replaced: there was weather, so a forecast is due.
    by_clear_sky(store, model, outlook, outlook.empty & (fallback | ~was_empty))
    next_hours(store, model, outlook)
    return notes + describe(store, outlook)


class Vetted(NamedTuple):
    outlooks: list[Outlook]
    # The regions that make up the total.
    in_total: list[str]
    # What the reader must be told.
    warnings: list[str]


def vetted(
    store: Store,
    model: Model,
    period: Period,
    *,
    by_grid: bool = False,
    total: bool = False,
    fallback: bool = False,
    client: Client | None = None,
) -> Vetted:
    """All live regions of the store. `model` must be `named_as_in` it."""
    live, now = regions_to_forecast(store, model), None if store.choice.now == np.inf else store.choice.now
    steps = checked_steps(store, model, live.regions, *period, by_grid, total)
    found = outlooks(store, model, live.regions, steps, by_grid, client)
    notes = [note.text for outlook in found for note in vet(store, model, outlook, fallback, now)]
    return Vetted(found, live.in_total, live.notes + notes)
