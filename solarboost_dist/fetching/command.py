"""`fetch`: the weather that a store lacks, and then any readings that came with the request."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from solarboost_dist import progress
from solarboost_dist.errors import SolarBoostError
from solarboost_dist.ingestion.build import deliver
from solarboost_dist.ingestion.in_memory import SeriesLike, as_table
from solarboost_dist.ingestion.merging import Delivery
from solarboost_dist.ingestion.power.reader import read_power
from solarboost_dist.ingestion.power.register import read_capacity
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.storage import Location, PathLike
from solarboost_dist.store import Store
from solarboost_dist.times import TimeLike, instant, zone

from .fetcher import Fetcher, Readings
from .services import Origin
from .web import Unavailable

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)


def fetch(
    store: PathLike,
    service: str,
    *,
    regions: PathLike | None = None,
    power: SeriesLike | None = None,
    capacity: SeriesLike | None = None,
    timezone: str | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    days: int = 2,
    endpoint: PathLike | None = None,
    model: str | None = None,
    previous_runs: bool = False,
    source: str | None = None,
    accept: bool = False,
    dry_run: bool = False,
    now: TimeLike | None = None,
    options: ReadOptions | None = None,
    client: Client | None = None,
) -> bool:
    """Fill a store's weather from a service: the past forecasts to train on, and the newest for tomorrow.

    Each day gets the last run that was out by the issue time on the day before. Only what the store lacks is
    fetched, so the same call goes on after a failure. docs/fetch.md has the services' costs and terms.

    Parameters
    ----------
    store : str or path
        The store's folder, or its s3:// URL. It is made if there is none.
    service : str
        "open-meteo", "dynamical-gfs" or "dynamical-ecmwf"; or "zarr" or "icechunk" for any other archive.
    regions : str or path, optional
        The regions' outlines in GeoJSON or a shapefile, or a table of regions and coordinates. A new store
        needs this or the option `bbox`.
    power : str, path, Series, DataFrame, xarray object or dict, optional
        Readings, as for `ingest`. They give a new store its step, and are ingested after the weather.
    capacity : float, str, path, Series, DataFrame, xarray object or dict, optional
        The register, likewise.
    timezone : str, optional
        A new store's zone, and that of times without an offset. By default UTC.
    start : time, optional
        The first day. By default that of the first reading.
    end : time, optional
        The end of the period. By default it includes tomorrow.
    days : int
        How many days each run is to cover. Those after the first stand in if a later run is missing.
    endpoint : str or path, optional
        The archive's URL or folder, for "zarr" and "icechunk". For the others, a server to use in place of
        the public one.
    model : str, optional
        Open-Meteo's weather model. By default "ecmwf_ifs".
    previous_runs : bool
        Put past days together from Open-Meteo's previous runs. That takes far fewer calls, but gives
        forecasts that are up to a day older.
    source : str, optional
        The store's name for this weather. By default it is named after the service and the model.
    accept : bool
        Take what the checks on arrival would refuse.
    dry_run : bool
        Only log what it would cost.
    now : time, optional
        Act as if it were this time.
    options : ReadOptions, optional
        As for `ingest`. Here `grids` and `resolution` choose among the points, and do not average them.
    client : distributed.Client, optional
        A cluster of yours, to read an archive on. By default threads of this process read it.

    Returns
    -------
    bool
        Whether the store changed.

    Raises
    ------
    SolarBoostError
        With `exit_code` 11 if the service does not answer, or its daily limit is reached.

    Examples
    --------
    A small archive on disk stands in for one in the cloud:

    >>> import numpy as np
    >>> import pandas as pd
    >>> import xarray as xr
    >>> import solarboost_dist as sb
    >>> runs, hours = pd.date_range("2024-06-01", periods=4), np.arange(96)
    >>> axes = {"init_time": runs, "lead_time": pd.to_timedelta(hours, "h"), "lat": [51.5], "lon": [0.0]}
    >>> light = np.maximum(-800 * np.cos(hours * np.pi / 12), 0)[:, None, None] * np.ones((4, 1, 1, 1))
    >>> ghi = xr.DataArray(light, axes, attrs={"units": "W m-2"})
    >>> _ = ghi.to_dataset(name="ghi").to_zarr("archive.zarr", consolidated=False)
    >>> where = {"endpoint": "archive.zarr", "options": sb.ReadOptions(bbox="-1,51,1,52")}
    >>> sb.fetch("town.zarr", "zarr", start="2024-06-02", end="2024-06-05", **where)
    True
    >>> sb.fetch("town.zarr", "zarr", start="2024-06-02", end="2024-06-05", **where)  # Nothing is lacking.
    False
    """
    address = os.fspath(endpoint) if isinstance(endpoint, os.PathLike) else endpoint
    origin, root, options = (
        Origin(service, address, model, previous_runs),
        Location.of(store),
        options or ReadOptions(),
    )
    options = replace(
        options,
        timezone=timezone or options.timezone,
        regions=options.regions if regions is None else Location.of(regions),
    )
    if source is not None and not source.strip():
        raise SolarBoostError("--source needs a name")
    found = Store.find(root)
    tz = options.timezone or (found.timezone if found else "UTC")
    zone(tz)
    once = _each_line_once()
    # Bad files are refused now, before any call is spent.
    with progress.filtering(once):
        table = None if power is None else as_table(power, "power")
        readings = (
            [] if table is None else [Readings(table, read_power(table, options, tz, capacity is None))]
        )
        if (register := None if capacity is None else as_table(capacity, "capacity")) is not None:
            read_capacity(register, options, tz)
    if not (found or readings or options.step):
        log.warning("the store gets the weather's step; if the readings are finer, give --power or --step")
    first, last, moment = (None if given is None else instant(given, tz) for given in (start, end, now))
    fetcher = Fetcher(
        root, origin, options, moment or int(time.time()), first, last, days, source, accept, client, readings
    )

    def ingest_the_rest() -> bool:
        wanted = not dry_run and (readings or register is not None or options.sites)
        rest = Delivery(power=table, capacity=register, options=options, accept=accept)
        return bool(wanted) and deliver(root, rest)

    with progress.filtering(once):
        try:
            changed = fetcher.run(dry_run)
        except Unavailable:
            if Store.find(root):  # A part of the weather is enough to train on.
                ingest_the_rest()
            raise
        return ingest_the_rest() or changed


def _each_line_once() -> Callable[[logging.LogRecord], bool]:
    """A filter for the log. The user's files are read several times, but one account of that is enough."""
    told: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        repeated = record.getMessage() in told and record.name.startswith("solarboost_dist.ingestion")
        told.add(record.getMessage())
        return not repeated

    return is_new
