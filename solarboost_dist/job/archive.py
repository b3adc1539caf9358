"""Every forecast that was issued, with its issue time and model version."""

import io

import pandas as pd
import pyarrow

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.storage import Location
from solarboost_dist.storage.tables import write_table
from solarboost_dist.times import zone

from .outcomes import Warnings

COLUMNS = ["time", "region", "power", "p10", "p50", "p90", "issued", "model_version"]


def keep(out: Location, forecast: pd.DataFrame, now: int, version: int) -> None:
    """Add the forecast that was issued at the time `now`."""
    issued = pd.Timestamp(now, unit="s", tz="UTC")
    table = forecast.assign(time=forecast["time"].dt.tz_convert("UTC"), issued=issued, model_version=version)
    write_table(table, out / "issued" / f"{issued:%Y%m%dT%H%M%SZ}-v{version}.parquet")


def read_all(out: Location, tz: str, warnings: Warnings) -> pd.DataFrame | None:
    """All issued forecasts, or None if there are none.

    A file that cannot be used is named in a warning, and left out.
    """
    tables = []
    for name in (out / "issued").names():
        if name.endswith(".parquet") and not name.startswith("."):
            try:
                tables.append(_read(out / "issued" / name, tz))
            except (_Damaged, OSError) as error:
                warnings.fail("archive-failed", error)
    return pd.concat(tables, ignore_index=True) if tables else None


class _Damaged(SolarBoostError):
    pass


def _read(file: Location, tz: str) -> pd.DataFrame:
    data = file.read()
    try:
        table = pd.read_parquet(io.BytesIO(data))[COLUMNS]
        return table.assign(
            **{column: table[column].dt.tz_convert(zone(tz)) for column in ("time", "issued")}
        )
    except (pyarrow.ArrowException, OSError, KeyError, AttributeError, TypeError, ValueError):
        cause = "is damaged, or is no issued forecast" if data else "is empty"
        raise _Damaged(f"{file}: {cause}, so it is not scored; restore or remove it") from None
