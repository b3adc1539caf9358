"""The registers that an estimator keeps beside its model, as it has no store to look them up in."""

from __future__ import annotations

import logging

import numpy as np

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.saved_model import Model
from solarboost_dist.saved_model.folder import VERSIONS
from solarboost_dist.storage import Location
from solarboost_dist.store import Store
from solarboost_dist.times import TimeSeries

log = logging.getLogger(__name__)
# Each region's MW as `Model.register` gives them: repaired, and in the readings' unit.
Registers = dict[str, TimeSeries]


def registers_in(store: Store, model: Model) -> Registers:
    """They may go on after the training."""
    found = {}
    for name, region in model.regions.items():
        register = model.register(store, region, until := model.capacities_until(name))
        for repair in (repair for repair in register.repairs if repair.start >= until):
            log.warning("%s", repair.sentence(name, model.timezone))
        times, values = register.megawatts
        changes = np.flatnonzero(np.diff(values, prepend=np.nan))
        found[name] = TimeSeries(times[changes], values[changes])
    return found


def _file(folder: Location, model: Model) -> Location:
    return folder / VERSIONS / f"{model.version:06d}" / "register.json"


def save_registers(folder: Location, model: Model, registers: Registers) -> None:
    _file(folder, model).write_json({name: [a.tolist() for a in own] for name, own in registers.items()})


def load_registers(folder: Location, model: Model) -> Registers:
    """A version that `train` or `update` has saved knows its registers up to its last day."""
    saved = _file(folder, model).read_json()
    if saved is None:
        return {n: TimeSeries(model.day_starts(n), own.days.register) for n, own in model.regions.items()}
    try:
        return {name: TimeSeries(*map(np.array, saved[name])) for name in model.regions}
    except (KeyError, TypeError, ValueError) as error:
        raise SolarBoostError(f"{_file(folder, model)}: is damaged ({error!r})") from error
