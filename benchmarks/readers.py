"""Time and memory of reading users' files, at a usual size and at ten times that."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measure import command

GRIDS, REGIONS = 100, 13


def _files(folder: Path, days: int) -> dict[str, list[object]]:
    rng = np.random.default_rng(0)
    times = pd.date_range("2000-01-01", periods=days * 96, freq="15min", name="time")
    power = pd.DataFrame(rng.random((len(times), REGIONS)).round(3), times).add_prefix("city")
    power.to_csv(folder / "power.csv", sep=";", decimal=",")
    power[["city0"]].to_excel(folder / "power.xlsx")
    coords = {
        "time": times[::4],
        "latitude": 36 + np.arange(10) / 10,
        "longitude": np.arange(GRIDS // 10) / 10,
    }
    values = (tuple(coords), rng.random([len(c) for c in coords.values()], np.float32).round(2))
    weather = xr.Dataset(
        {"irradiance": (*values, {"units": "W m-2"}), "t2m": (*values, {"units": "C"})}, coords
    )
    weather.to_netcdf(folder / "weather.nc")
    weather.to_dataframe().to_csv(folder / "weather.csv")
    ingest: list[object] = ["ingest", folder / "read.zarr", "--overwrite", "--weather"]
    return {
        f"power CSV, {REGIONS} regions": ["preview", "--power", folder / "power.csv"],
        "power workbook, 1 region": ["preview", "--power", folder / "power.xlsx"],
        f"weather CSV, {GRIDS} grids": [*ingest, folder / "weather.csv"],
        f"weather NetCDF, {GRIDS} grids": [*ingest, folder / "weather.nc", "--step", "15min"],
    }


def measure(folder: Path, days: int) -> pd.DataFrame:
    usual, large = (
        pd.DataFrame({name: command(*words) for name, words in _files(folder, size).items()}).T
        for size in (days, 10 * days)
    )
    columns = ["seconds", "GiB"]
    return usual[columns].join((large / usual)[columns].add_suffix(" at 10×, ratio"))
