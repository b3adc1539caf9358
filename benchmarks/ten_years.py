"""What a morning costs after ten years, against after one: `python benchmarks/ten_years.py`.

Each job folder has that many years of weather, readings, capacities, issued forecasts and scores, and a month
of daily files in its history. The two then take turns, morning after morning.
"""

import logging
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import pandas as pd
import psutil
from distributed import Client
from rehearsal.province import DAY, Province

import solarboost_dist as sb
from solarboost_dist.cluster import connect
from solarboost_dist.job import archive
from solarboost_dist.storage import Location

JOB = """
store = "store"
model = "model"
out = "out"
[inputs]
weather = "weather.csv"
power = "power.csv"
[limits]
retrain_days = 1e6
model_warn_days = 1e6
model_fail_days = 1e6
"""
WARM_UP, TIMED = 30, 7


@dataclass
class Installation:
    folder: Path
    years: int
    province: Province = Province(0, WARM_UP + TIMED)

    def build(self, client: Client) -> None:
        """In the past years, output simply follows the light."""
        first, store, model = self.province.first_morning, self.folder / "store", self.folder / "model"
        weather = self.province.weather(first - 365 * self.years * DAY, 24 * (365 * self.years + 1), 0)
        light = weather.groupby(["time", "region"], as_index=False)["irradiance"].mean()
        size = {name: own[0].sum() for name, own in self.province.capacities.items()}
        power = light.assign(power=light["irradiance"] / 1100 * light["region"].map(size))
        capacity = pd.DataFrame({"region": list(size), "capacity": list(size.values())})
        power = power[power["time"] < first - DAY].drop(columns="irradiance")
        sb.ingest(store, weather=weather, power=power, capacity=capacity)
        sb.train(store, model, settings=sb.Settings(rounds=5), client=client)
        (self.folder / "job.toml").write_text(JOB)
        past = sb.predict(store, model, first - (365 * self.years - 1) * DAY, first, total=True)
        (self.folder / "out").mkdir()
        (self.folder / "out/.solarboost-job").touch()
        for day, forecast in past.groupby(past["time"].dt.floor("D")):
            archive.keep(
                Location.of(self.folder / "out"), forecast, int((day - 15 * DAY / 24).timestamp()), 1
            )

    def morning(self, number: int) -> dict[str, float]:
        files = self.province.delivery(number)
        for kind in ("weather", "power"):
            files[kind].to_csv(self.folder / f"{kind}.csv", index=False)
        process, now = psutil.Process(), self.province.first_morning + number * DAY + 9 * DAY / 24
        before, cpu = process.io_counters(), time.process_time()
        sb.run_job(self.folder / "job.toml", now=now)
        after = process.io_counters()
        return {
            "CPU seconds": time.process_time() - cpu,
            "MB read": (after.read_chars - before.read_chars) / 1e6,
            "MB written": (after.write_chars - before.write_chars) / 1e6,
        }


if __name__ == "__main__":
    logging.getLogger("solarboost_dist").addHandler(logging.NullHandler())
    with tempfile.TemporaryDirectory() as scratch:
        young, old = (Installation(Path(scratch) / str(years), years) for years in (1, 10))
        with connect(workers=1, threads=1) as cluster:
            young.build(cluster)
            old.build(cluster)
        costs = [(young.morning(number), old.morning(number)) for number in range(WARM_UP + TIMED)][WARM_UP:]
    for measure in costs[0][0]:
        one, ten = (median(pair[side][measure] for pair in costs) for side in (0, 1))
        print(f"{measure}: {one:.2f} after one year, {ten:.2f} after ten; {ten / one:.2f} times")
