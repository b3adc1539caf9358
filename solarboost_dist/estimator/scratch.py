"""The temporary stores behind an estimator."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.saved_model import Model
from solarboost_dist.storage import Location
from solarboost_dist.storage.lending import lending
from solarboost_dist.store import Region, Store, Weather, transaction

from .registers import Registers

if TYPE_CHECKING:
    from distributed import Client

# Messages are written for the owner of a store. These patterns become what suits a user who has none.
REWORDED = {
    r"[;,] (or )?(if it is another provider's,|`solarboost |the same command goes on).*": "",
    r"\bthe store\b": "the model",
    r"ingest it with(?= --accept)": "give",
}


@contextmanager
def scratch(client: Client | None) -> Iterator[Location]:
    """A temporary folder that the workers of `client` can read. Errors inside do not speak of stores."""
    with (
        tempfile.TemporaryDirectory(prefix="solarboost-") as folder,
        lending(path := os.path.realpath(folder), client) as endpoint,
    ):
        try:
            yield Location(path, endpoint)
        except SolarBoostError as error:
            for pattern, words in REWORDED.items():
                error.args = (re.sub(pattern, words, error.for_command),)
            raise


def store_for(model: Model, registers: Registers, root: Location) -> None:
    """Make a store without weather that has the model's steps, variables, grids and registers.

    Weather that is appended to it is then matched to these, and checked, like any other.
    """
    store = Store(root, model.timezone, model.feature_set.axis, model.feature_set.variables)
    with transaction(root) as open_store:
        for name, own in model.regions.items():
            place = own.grids.coordinates
            latitude, longitude = (None, None) if np.isnan(place).any() else place.T.tolist()
            region = store.regions[name] = Region(name, Weather(own.grids.names, latitude, longitude))
            times, megawatts = registers[name]
            open_store.write_series(store, "register", region, times, megawatts / own.calibration.unit_factor)
        open_store.commit(store)
