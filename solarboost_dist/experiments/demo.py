"""The whole product on a small simulated province."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from solarboost_dist.cluster import using
from solarboost_dist.evaluation.baselines import BASELINES
from solarboost_dist.evaluation.cases import Case
from solarboost_dist.forecast import predict
from solarboost_dist.progress import quiet
from solarboost_dist.reporting.page import report
from solarboost_dist.saved_model import Model
from solarboost_dist.saved_model.folder import ModelFolder
from solarboost_dist.simulation import simulate
from solarboost_dist.storage import PathLike
from solarboost_dist.storage.tables import output_folder, write_table
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, iso
from solarboost_dist.training import train
from solarboost_dist.updating import update

from . import figures

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
DAYS, TEST_DAYS = 420, 21


def demo(out: PathLike = "demo", *, client: Client | None = None) -> pd.DataFrame:
    """Simulate a small province, train on it and forecast. It takes about a minute.

    Parameters
    ----------
    out : str or path
        A folder for the store, the model, forecast.csv, demo.png and report.html.
    client : distributed.Client, optional
        A cluster of yours to work on. By default a local one runs during the call.

    Returns
    -------
    pandas.DataFrame
        For each `region`, the RMSE of `solarboost` and of `average-grid`, as a part of the capacity.

    Examples
    --------
    >>> import solarboost_dist as sb
    >>> table = sb.demo("demo")
    >>> list(table["solarboost"] < table["average-grid"])
    [True, True, True]
    """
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
        starts = store.true_capacity("region01").times
        origin, end = int(starts[-TEST_DAYS]), int(starts[-1]) + DAY
        train(store_path, model_path, until=iso(origin), client=cluster)
    table, model = predict(store_path, model_path, iso(origin), iso(end)), ModelFolder(model_path).load()
    write_table(table, folder / "forecast.csv")
    rows = []
    for name, own in table.groupby("region"):
        log.info("fitting AverageGrid for %s", name)
        with quiet():
            case = Case(store, name, origin, end, model.settings)
        ours, average = own["power"].to_numpy(), BASELINES["average-grid"](case)
        rows.append(
            (name, *(np.sqrt(np.mean(((f - case.actual) / case.capacity) ** 2)) for f in (ours, average)))
        )
    # The picture shows the last region's forecast.
    picture = figures.demo(own.assign(actual=case.actual, average=average), _capacity_maps(store, model))
    (folder / "demo.png").write(picture)
    with quiet():
        update(store_path, model_path, until=iso(end - 2 * DAY))
    report(store_path, model_path, folder / "report.html")
    log.info("wrote demo.png, forecast.csv and report.html in %s", folder)
    return pd.DataFrame(rows, columns=["region", "solarboost", "average-grid"])


def _capacity_maps(store: Store, model: Model) -> pd.DataFrame:
    """Each grid's place, and its true and learned MW on the last day of training."""
    maps = []
    for name, region in model.regions.items():
        place = pd.DataFrame(region.grids.coordinates, columns=["lat", "lon"])
        learned = region.days.capacities.shares[-1] * region.days.level[-1] * region.days.register[-1]
        maps.append(place.assign(true=store.true_capacity(name).values[-TEST_DAYS - 1], learned=learned))
    return pd.concat(maps)
