"""The whole product on a small simulated province."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from solarboost_dist.cluster import using
from solarboost_dist.evaluation.baselines import BASELINES
from solarboost_dist.evaluation.cases import Case
from solarboost_dist.evaluation.replay import quiet
from solarboost_dist.forecast import predict, update
from solarboost_dist.reporting import plots, report
from solarboost_dist.saved_model.folder import Folder
from solarboost_dist.simulation import simulate
from solarboost_dist.storage import PathLike
from solarboost_dist.storage.tables import output_folder, write_table
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, iso
from solarboost_dist.training import train

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
DAYS, TEST_DAYS = 420, 21


def demo(out: PathLike = "demo", *, client: Client | None = None) -> pd.DataFrame:
    """Simulate, train and forecast in the folder `out`; return each region's RMSE beside AverageGrid's."""
    folder = output_folder(out, "demo")
    store_path, model_path = folder / "province.zarr", folder / "province.model"
    with using(client) as cluster:
        simulate(
            store_path,
            regions=3,
            grids=108,
            days=DAYS,
            start="2024-03-01",
            timezone="Asia/Shanghai",
            overwrite=True,
            client=cluster,
        )
        store = Store.open(store_path)
        starts = store.true_capacity("region01")[0]
        origin, end = int(starts[-TEST_DAYS]), int(starts[-1]) + DAY
        train(store_path, model_path, until=iso(origin), client=cluster)
    table, model = predict(store_path, model_path, iso(origin), iso(end)), Folder(model_path).load()
    write_table(table, folder / "forecast.csv")
    rows, maps = [], []
    for name, own in table.groupby("region"):
        log.info("fitting AverageGrid for %s", name)
        with quiet():
            case = Case(store, name, origin, end, model.settings)
        forecasts = own["power"].to_numpy(), BASELINES["average-grid"](case)
        rows.append((name, *(np.sqrt(np.mean(((f - case.actual) / case.capacity) ** 2)) for f in forecasts)))
        fit = model.regions[name]
        learned = fit.shares[-1] * fit.level[-1] * fit.register[-1]
        maps.append(np.column_stack([fit.coordinates, store.true_capacity(name)[1][-TEST_DAYS - 1], learned]))
    (folder / "demo.png").write(
        plots.demo(own.assign(actual=case.actual, average=forecasts[1]), np.concatenate(maps))
    )
    with quiet():
        update(store_path, model_path, until=iso(end - 2 * DAY))
    report(store_path, model_path, folder / "report.html")
    log.info("wrote demo.png, forecast.csv and report.html in %s", folder)
    return pd.DataFrame(rows, columns=["region", "solarboost", "average-grid"])
