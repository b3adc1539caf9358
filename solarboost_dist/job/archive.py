"""Every forecast that was issued, with its issue time and model version."""

import io

import pandas as pd

from ..files import Location
from ..output import write_table
from ..times import zone


def keep(out: Location, forecast: pd.DataFrame, now: int, version: int) -> None:
    issued = pd.Timestamp(now, unit="s", tz="UTC")
    table = forecast.assign(time=forecast["time"].dt.tz_convert("UTC"), issued=issued, model_version=version)
    write_table(table, out / "issued" / f"{issued:%Y%m%dT%H%M%SZ}-v{version}.parquet")


def everything(out: Location, tz: str) -> pd.DataFrame:
    names = [name for name in (out / "issued").names() if name.endswith(".parquet")]
    table = pd.concat(
        [pd.read_parquet(io.BytesIO((out / "issued" / name).read())) for name in names], ignore_index=True
    )
    return table.assign(**{column: table[column].dt.tz_convert(zone(tz)) for column in ("time", "issued")})
