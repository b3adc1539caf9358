"""The unit output of many regions over any period, computed in pieces of bounded size."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from solarboost_dist.cluster import run_tasks
from solarboost_dist.features import Inputs, Source
from solarboost_dist.region_data.readings import given_register
from solarboost_dist.saved_model.model import Model, RegionFit, UnitOutput
from solarboost_dist.screening.register import Register
from solarboost_dist.store import Store

if TYPE_CHECKING:
    from distributed import Client

PIECE_CELLS = 600_000


@dataclass
class Piece:
    """`reduce(inputs, unit output, start, context)` turns it into something small, where it is computed."""

    source: Source
    function: UnitOutput
    start: int
    stop: int
    reduce: Callable[[Inputs, np.ndarray, int, Any], tuple[np.ndarray, ...]]
    context: Any


def _compute(piece: Piece) -> tuple[np.ndarray, ...]:
    inputs = piece.source.inputs(piece.start, piece.stop)
    return piece.reduce(inputs, piece.function(inputs), piece.start, piece.context)


def compute(wholes: list[Piece], client: Client | None, label: str) -> list[list[np.ndarray]]:
    """For each of `wholes`, the results of its `reduce`, joined along time."""
    pieces, counts = [], []
    for w in wholes:
        size = max(PIECE_CELLS // len(w.source.site.cells), 2 * w.source.recipe.halo, 1)
        spans = [(a, min(a + size, w.stop)) for a in range(w.start, w.stop, size)]
        pieces += [Piece(w.source.within(a, b), w.function, a, b, w.reduce, w.context) for a, b in spans]
        counts.append(len(spans))
    needs = [file for w in wholes for file in w.source.reader.within(w.start, w.stop).witnesses()]
    results = iter(run_tasks(client, _compute, pieces, label, needs))
    return [[np.concatenate(column) for column in zip(*[next(results) for _ in range(n)])] for n in counts]


def register_of(store: Store, model: Model, fit: RegionFit, known_until: int) -> tuple[Register, np.ndarray]:
    """The register in the power's unit, and its repaired rows. Readings from `known_until` on are unseen."""
    slips = np.empty((0, 4))
    if len(fit.own_register):
        register = Register(*fit.own_register.T)
    elif store.region(fit.name).register:
        register, slips = given_register(store, fit.name, model.trained_until, known_until)
    else:
        starts = model.calendar(fit.name).starts(np.arange(fit.first_day, fit.next_day))
        return Register(starts, fit.register), slips
    return Register(register.times, register.values * fit.unit_factor), slips
