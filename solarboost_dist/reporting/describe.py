"""Looking into a store or a model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.saved_model.folder import Folder
from solarboost_dist.storage import Location, PathLike
from solarboost_dist.store import Store

if TYPE_CHECKING:
    import xarray as xr


def info(path: PathLike) -> dict[str, Any]:
    """Describe the store or the model at `path`, in plain values that JSON can hold."""
    root = Location.of(path)
    if (root / "index.json").is_file():
        return Folder(root).load(to_forecast=False).describe()
    if store := Store.find(root):
        return store.describe()
    raise SolarBoostError(
        f"{root}: {'is neither a store nor a finished model' if root.exists() else 'does not exist'}"
    )


def open_store(store: PathLike) -> dict[str, xr.Dataset]:
    """Each region's `weather` (time × grid × feature, read lazily), `power` and `capacity`, in UTC.

    A simulated store also has `true_capacity` (block × grid).
    """
    source = Store.open(store)
    return {name: source.dataset(name) for name in source.regions}
