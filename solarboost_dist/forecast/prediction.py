"""`predict`: a forecast from a saved model. It reports every step that it leaves empty."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

import pandas as pd

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.saved_model import ModelFolder
from solarboost_dist.storage import PathLike
from solarboost_dist.store import Store
from solarboost_dist.times import TimeLike, instant, iso

from .regions import TOTAL, forecast

if TYPE_CHECKING:
    from distributed import Client


log = logging.getLogger(__name__)


def predict(
    store: PathLike,
    model: PathLike,
    start: TimeLike,
    end: TimeLike,
    *,
    regions: list[str] | None = None,
    by_grid: bool = False,
    total: bool = False,
    strict: bool = False,
    version: int | None = None,
    client: Client | None = None,
) -> pd.DataFrame:
    """Forecast each region's output from the store's weather, with an 80% band.

    Parameters
    ----------
    store : str or path
        The store's folder, or its s3:// URL.
    model : str or path
        The model's folder, or its s3:// URL.
    start : time
        The start of the period.
    end : time
        Its end, which is not included.
    regions : list of str, optional
        Forecast only these. By default all of the store's.
    by_grid : bool
        Give a row for each grid, without bands.
    total : bool
        Add rows for the sum of the regions, under the name "total".
    strict : bool
        Raise if any step lacks weather. Otherwise such a step is NaN, and a warning is logged.
    version : int, optional
        The model's version to use. By default it is the current one.
    client : distributed.Client, optional
        A cluster of yours to work on. By default the work is done in this process.

    Returns
    -------
    pandas.DataFrame
        `time` (each step's start, in the store's zone), `region`, the forecast `power`, and the quantiles
        `p10`, `p50` and `p90`. All are mean MW over the step. With `by_grid`: `time`, `region`, `grid`,
        `unit_output` (MW per MW of capacity), `capacity` and `power`.

    Examples
    --------
    With the store and the model of the package's own example:

    >>> import solarboost_dist as sb
    >>> forecast = sb.predict("city.zarr", "city.model", "2024-05-26", "2024-05-27")
    >>> list(forecast)
    ['time', 'region', 'power', 'p10', 'p50', 'p90']
    >>> float(forecast.set_index("time")["power"]["2024-05-26T16:00Z"])  # It is midnight there.
    0.0
    """
    opened, trained = Store.open(store), ModelFolder(model).load(version)
    since, until = instant(start, opened.timezone), instant(end, opened.timezone)
    table = forecast(
        opened.only(regions) if regions else opened, trained, since, until, by_grid, total, client
    )
    if table["power"].isna().all():
        spans = [region.span for region in opened.regions.values()]
        first, last = (
            opened.axis.time(min(s.start for s in spans)),
            opened.axis.time(max(s.stop for s in spans)),
        )
        raise SolarBoostError(
            f"{opened.root}: has no complete weather from {start} to {end}; its weather runs from "
            f"{iso(first, opened.timezone)} to {iso(last, opened.timezone)}"
        )
    _report_empty_steps(opened, table[table["region"] != TOTAL] if total else table, strict)
    if since < trained.trained_until:
        log.info(
            "the model was trained on readings until %s; before that, this is a fit and not a forecast",
            iso(trained.trained_until, opened.timezone),
        )
    return table


def _report_empty_steps(store: Store, table: pd.DataFrame, strict: bool) -> None:
    for name, rows in table[table["power"].isna()].groupby("region", observed=True, sort=False):
        count, since = rows["time"].nunique(), rows["time"].min().isoformat()
        message = f"{name}: {count} steps have no complete weather, from {since}"
        if strict:
            raise SolarBoostError(f"{store.root}: {message}")
        log.warning("%s; they are left empty", message)
