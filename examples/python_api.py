"""Train and forecast from Python, on a Dask client of your own."""

import tempfile

from distributed import Client

import solarboost_dist as sb

if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as client,
    ):
        store, model = f"{folder}/city.zarr", f"{folder}/city.model"
        sb.simulate(store, regions=1, grids=16, days=90, client=client)
        sb.train(store, model, until="2022-03-25", settings=sb.Settings(rounds=60), client=client)
        forecast = sb.predict(store, model, "2022-03-25", "2022-03-26")
        print(forecast.nlargest(3, "power"))
        print(sb.capacity(model).tail(3))
