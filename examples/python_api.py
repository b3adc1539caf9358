"""Train and forecast on arrays in memory, on a Dask client of your own."""

import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client

import solarboost_dist as sb


def made_up() -> tuple[xr.DataArray, pd.Series]:
    """Forty days of weather at four grids, and the output of 100 MW that stand mostly in the last."""
    time = pd.date_range("2024-03-01", periods=40 * 24, freq="h")
    sun = np.maximum(np.sin((time.hour.to_numpy() + 0.5 - 6) * np.pi / 12), 0)
    cloud = np.random.default_rng(0).uniform(0, 100, (len(time), 4))
    irradiance = 800 * sun[:, None] * (1 - 0.007 * cloud)
    weather = xr.DataArray(
        np.stack([irradiance, cloud], axis=-1),
        {"time": time, "grid": ["a", "b", "c", "d"], "feature": ["irradiance", "cloud_cover"]},
    )
    return weather, pd.Series(0.85 * irradiance / 1000 @ [10, 10, 20, 60], time)


if __name__ == "__main__":
    weather, power = made_up()
    with Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as client:
        model = sb.SolarBoost(sb.Settings(rounds=20), client).fit(weather, power[:"2024-04-08"], capacity=100)
        print(model.predict(weather.sel(time="2024-04-09")).nlargest(3, "power"))
    print(model.capacity().tail(4).to_string())
    print(model.feature_importances.head(3))
