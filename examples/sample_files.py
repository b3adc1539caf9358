"""Write made-up files of the kinds that users have: `python sample_files.py FOLDER`.

They end today, so that the tutorial can forecast tomorrow: a utility's workbook with its monthly register
beside it, a GeoJSON of two cities, and a small archive of forecasts that stands in for a weather service.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr

import solarboost_dist as sb

ZONE, DAYS, CITIES = "Asia/Shanghai", 75, ("西城", "东城")


def write_archive(regions: list[xr.Dataset], runs: pd.DatetimeIndex, folder: Path) -> None:
    """As ECMWF gives its runs: 3-hourly, latitude descending, radiation summed since the run began."""
    weather = xr.concat([region["weather"] for region in regions], "grid").drop_vars("grid")
    weather = weather.set_index(grid=["latitude", "longitude"]).unstack().sortby("latitude", ascending=False)
    leads, each = np.arange(0, 85, 3), []
    for run in runs:
        ahead = weather.sel(time=slice(run, None))
        sums = ahead.sel(feature="irradiance").cumsum("time").shift(time=1, fill_value=0) * 900
        fields = {
            "ssrd": (sums, "J m**-2"),
            "t2m": (ahead.sel(feature="temperature") + 273.15, "K"),
            "tcc": (ahead.sel(feature="cloud_cover") / 100, "(0 - 1)"),
        }
        coords = {"time": [run], "step": pd.to_timedelta(leads, "h")}
        coords |= {name: weather[name].values for name in ("latitude", "longitude")}
        data = {
            name: (tuple(coords), values.values[None, 4 * leads], {"units": unit})
            for name, (values, unit) in fields.items()
        }
        each.append(xr.Dataset(data, coords))
    xr.concat(each, "time").chunk(time=1).to_zarr(folder, consolidated=False)


def write_outlines(regions: list[xr.Dataset], file: Path) -> None:
    features = []
    for name, region in zip(CITIES, regions):
        cells = shapely.points(region["longitude"], region["latitude"])
        outline = shapely.union_all(shapely.buffer(cells, 0.051, cap_style="square"))
        geometry = shapely.geometry.mapping(outline)
        features.append({"type": "Feature", "properties": {"name": name}, "geometry": geometry})
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_exports(regions: list[xr.Dataset], today: pd.Timestamp, folder: Path) -> None:
    """A title above the table, a column for each city, local times at the end of each interval."""

    def table(quantity: str, unit: str, factor: float) -> pd.DataFrame:
        columns = {f"{name}({unit})": r[quantity].to_series() * factor for name, r in zip(CITIES, regions)}
        local = pd.DataFrame(columns).tz_localize("UTC").tz_convert(ZONE).tz_localize(None)
        return local[(local.index >= today - pd.Timedelta(days=DAYS)) & (local.index < today)].round(3)

    with pd.ExcelWriter(folder / "export.xlsx") as book:
        power = table("power", "万千瓦", 0.1).shift(freq="15min").rename_axis("时间")
        power.to_excel(book, sheet_name="出力", startrow=2)
        book.sheets["出力"]["A1"] = "分布式光伏出力"
    register = table("capacity", "kW", 1000).resample("MS").first()
    register.rename_axis("月份").to_csv(folder / "register.csv", date_format="%Y年%m月", encoding="gbk")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    today = pd.Timestamp.now(ZONE).tz_localize(None).normalize()
    with tempfile.TemporaryDirectory() as scratch:
        start = today - pd.Timedelta(days=DAYS + 2)  # The first reading's forecast is made two days before.
        sb.simulate(scratch, regions=2, grids=36, days=DAYS + 6, start=start.isoformat(), timezone=ZONE)
        regions = [region.compute() for region in sb.open_store(scratch).values()]
    write_archive(regions, pd.date_range(start + pd.Timedelta(hours=12), today), folder / "forecasts.zarr")
    write_outlines(regions, folder / "cities.geojson")
    write_exports(regions, today, folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
