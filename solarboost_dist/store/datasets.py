"""A store as xarray datasets."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from solarboost_dist.storage import PathLike

from .reader import Store

if TYPE_CHECKING:
    import xarray as xr


def open_store(store: PathLike) -> dict[str, xr.Dataset]:
    """Open a store as xarray datasets. The weather is read only when it is used.

    Parameters
    ----------
    store : str or path
        The store's folder, or its s3:// URL.

    Returns
    -------
    dict of str to xarray.Dataset
        For each region: `weather` (time × grid × feature), `power` and, if it has a register, `capacity`.
        Both are in MW. Times are in UTC, at each step's start. A simulated store also has `true_capacity` in
        MW, as block × grid, where `block` is each day's start.

    Examples
    --------
    With the store and the model of the package's own example:

    >>> import solarboost_dist as sb
    >>> region = sb.open_store("city.zarr")["region01"]
    >>> dict(region["weather"].sizes)
    {'time': 2880, 'grid': 4, 'feature': 3}
    """
    opened = Store.open(store)
    return {name: _dataset(opened, name) for name in opened.regions}


def _dataset(store: Store, name: str) -> xr.Dataset:
    """One region as xarray, with the weather read lazily."""
    import dask
    import dask.array as da
    import xarray as xr

    region, reader = store.region(name), store.weather(name)
    start, stop = region.span.start, region.span.stop
    edges = [s.start for s in region.weather] + [stop]
    parts = [
        da.from_delayed(dask.delayed(reader.read)(a, b), (b - a, *reader.shape), np.float32)
        for a, b in pairwise(edges)
    ]
    times = store.axis.times(start, stop)
    data = xr.Dataset(
        {
            "weather": (("time", "grid", "feature"), da.concatenate(parts)),
            "power": ("time", store.power(name, start, stop), {"units": "MW"}),
        },
        {"time": times.astype("datetime64[s]"), "grid": region.grids, "feature": store.variables},
        {"region": name, "timezone": store.timezone, "units": store.units},
    )
    if region.latitude is not None:
        data = data.assign_coords(latitude=("grid", region.latitude), longitude=("grid", region.longitude))
    if region.register:
        data["capacity"] = ("time", store.register(name).in_force(times), {"units": "MW"})
    if region.true_capacity:
        day_starts, truth = store.true_capacity(name)
        data["true_capacity"] = (("block", "grid"), truth, {"units": "MW"})
        data = data.assign_coords(block=day_starts.astype("datetime64[s]"))
    return data
