"""Rerun every speed figure: `python benchmarks/run.py [--quick] [--only PART] [--out DIR]`.

It needs two idle cores, 8 GiB of memory, 3 GB of disk and about 30 minutes. Compare ratios within
one run; seconds differ between machines.
"""

import argparse
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import cost_model
import numpy as np
import pandas as pd
import readers
from measure import allreduce, command, yardstick

import solarboost_dist as sb

PARTS = ("speed", "sampling", "readers")
PHASES = ["survey", "features", "unit output", "capacities", "trees"]
PAIRS = 3


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(
        f"\n{title}\n{table.to_string(float_format=lambda v: f'{v:.3g}' if v < 1000 else f'{v:,.0f}')}",
        flush=True,
    )


@dataclass
class Bench:
    scratch: Path
    out: Path
    days: int
    shrink: int
    runs: dict[str, dict[str, float]] = field(default_factory=dict)

    def store(self, regions: int, grids: int, days: int) -> Path:
        path = self.scratch / f"{regions}-{grids}-{days}.zarr"
        if not path.exists():
            command("simulate", path, "--regions", regions, "--grids", grids // self.shrink, "--days", days)
        return path

    def day(self, before_end: int) -> str:
        return str(np.datetime64("2022-01-01") + self.days - before_end)

    def settings(self, **values: int) -> list[object]:
        sb.Settings.of(**values).write(self.scratch / "settings.toml")
        return ["--settings", self.scratch / "settings.toml"]

    def train(
        self, name: str, regions: int, grids: int, *flags: object, days: int = 0, workers: int = 2
    ) -> None:
        size = {
            "regions": regions,
            "grids": grids // self.shrink,
            "days": days or self.days,
            "workers": workers,
        }
        store = self.store(regions, grids, size["days"])
        cluster = ["--workers", workers, "--threads", 1]
        self.runs[name] = size | command("train", store, self.scratch / name, *cluster, *flags)
        print(f"{name}: {self.runs[name]['seconds']:.1f} s", flush=True)

    def pair(self) -> None:
        """Two workers and one, in turn. Noise can decide their ratio, so each keeps its median run."""
        tries: dict[str, list[dict[str, float]]] = {}
        for _ in range(PAIRS):
            for name, workers in (("4 regions", 2), ("4 regions, 1 worker", 1)):
                self.train(name, 4, 400, workers=workers)
                tries.setdefault(name, []).append(self.runs[name])
        for name, runs in tries.items():
            self.runs[name] = sorted(runs, key=lambda run: run["seconds"])[PAIRS // 2]

    def speed(self) -> None:
        city_rows = 56 // self.shrink * self.days * 96
        self.train("city", 1, 56)
        stock = yardstick(city_rows)
        self.train("city, a tenth of the days", 1, 56, days=self.days // 10)
        self.train("city, small chunks", 1, 56, *self.settings(chunk_days=8))
        self.pair()
        self.train("province", 13, 1580)
        self.train("one region", 1, 1580)
        self.train("one region, a tenth of the grids", 1, 158)
        runs = pd.DataFrame(self.runs).T.astype(float)
        runs.to_csv(self.out / "runs.csv")
        runs["start and rest"] = runs["seconds"] - runs[PHASES].sum(axis=1)
        show("Seconds by phase", runs[["seconds", *PHASES, "start and rest", "GiB", "client GiB"]])

        def ratio(a: str, b: str, column: str = "seconds") -> float:
            return float(runs.at[a, column] / runs.at[b, column])

        stocks = stock * runs["grids"] / runs.at["city", "grids"]
        targets = {
            "city / yardstick": (runs.at["city", "seconds"] / stock, 0.33),
            "province / yardstick": (runs.at["province", "seconds"] / stocks["province"], 0.2),
            "2 workers / 1 worker": (ratio("4 regions", "4 regions, 1 worker"), 1 / 1.5),
            "one region / province": (ratio("one region", "province"), 2),
        }
        for name in ("province", "one region"):
            targets[f"{name}, GiB"] = runs.at[name, "GiB"], 12
            targets[f"{name}, client GiB"] = runs.at[name, "client GiB"], 1
        for name, what in (("city", "days"), ("one region", "grids")):
            for column in ("seconds", "GiB"):
                targets[f"10× {what}, {column}"] = ratio(name, f"{name}, a tenth of the {what}", column), 10
        table = pd.DataFrame(targets, ["measured", "at most"]).T
        show(
            f"Targets (the yardstick took {stock:.1f} s)",
            table.assign(met=table["measured"] <= table["at most"]),
        )
        self.daily()
        link = allreduce()
        weights, error = cost_model.fit(runs, link)
        show(
            f"Cost model, in seconds for each unit (largest error {error:.0%})",
            pd.concat([weights, pd.Series(link)]),
        )
        predicted = cost_model.predict(weights, link, runs.loc["province"])
        show("Predicted seconds, not measured", predicted.set_index(["work", "workers"]))
        cost_model.plot(runs, predicted, stock / city_rows, self.out / "scaling.png")

    def daily(self) -> None:
        paths = self.store(13, 1580, self.days), self.scratch / "province"
        span = ["--from", self.day(1), "--to", self.day(0)]
        commands = {
            "predict": [*span, "--out", self.out / "forecast.csv"],
            "update": ["--exclude", f"{self.day(1)}/{self.day(0)}"],
            "report": ["--out", self.out / "report.html"],
        }
        found = pd.DataFrame({name: command(name, *paths, *flags) for name, flags in commands.items()}).T
        show("One day of the province", found[["seconds", "GiB"]])

    def sampling(self) -> None:
        """The last 60 days, forecast with the defaults and with all rows and every grid's own share."""
        found = {}
        for name, regions, grids in (("city", 1, 56), ("4 regions", 4, 400)):
            store = self.store(regions, grids, self.days)
            actual = sb.open_store(store)
            for label, values in (("default", {}), ("exact", {"max_rows": 10**9, "modes": 4096})):
                model, flags = self.scratch / "sampled", self.settings(bands=False, rounds=100, **values)
                command("train", store, model, "--until", self.day(60), *flags)
                errors = [
                    (rows["power"].to_numpy() - actual[region]["power"][-len(rows) :])
                    / actual[region]["capacity"]
                    for region, rows in sb.predict(store, model, self.day(60), self.day(0)).groupby("region")
                ]
                found[name, label] = 100 * np.sqrt(np.mean(np.square(errors)))
        table = pd.Series(found).unstack()
        table["excess %"] = 100 * (table["default"] / table["exact"] - 1)
        show("RMSE in % of capacity, with and without approximations", table.map("{:.3f}".format))

    def readers(self) -> None:
        days = 365 // self.shrink
        show(f"Reading {days} days, and ten times as many", readers.measure(self.scratch, days))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to try it out")
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="solarboost-") as scratch:
        bench = Bench(Path(scratch), given.out, *((100, 14) if given.quick else (855, 1)))
        for part in given.only or PARTS:
            getattr(bench, part)()
