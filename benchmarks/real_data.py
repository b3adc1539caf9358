"""What the public data can show beyond a backtest: `python benchmarks/real_data.py FOLDER`.

FOLDER holds `gb` and `hebei`, each with weather.csv.gz, power.csv and capacity.csv.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from contest import ORIGINS
from distributed import Client

import solarboost_dist as sb

EARLIER_GB_ORIGINS = [f"{year}-{month:02}-01" for year in (2022, 2023) for month in (3, 6, 9, 12)]


def read(folder: Path) -> dict[str, pd.DataFrame]:
    files = {"weather": "weather.csv.gz", "power": "power.csv", "capacity": "capacity.csv"}
    return {kind: pd.read_csv(folder / file) for kind, file in files.items()}


def spoilt(power: pd.DataFrame) -> pd.DataFrame:
    """With 5% of `gb`'s days before its first origin frozen, zero, spiking, rescaled, curtailed or low."""
    ways = [
        lambda p: np.where(np.arange(24) < 10, p, p[10]),
        lambda p: p * 0,
        lambda p: np.where(np.arange(24) == 11, 45_000, p),
        lambda p: p * 10,
        lambda p: p * 1000,
        lambda p: p / 1000,
        lambda p: np.minimum(p, 0.4 * p.max()),
        lambda p: p * 0.5,
        lambda p: p * 0.15,
    ]
    values = power["power"].to_numpy().copy()
    midnights = np.flatnonzero(power["time"].str.contains("T00:") & (power["time"] < "2024-02-28"))
    for i, at in enumerate(np.random.default_rng(0).choice(midnights, len(midnights) // 20, False)):
        values[at : at + 24] = ways[i % len(ways)](values[at : at + 24])
    return power.assign(power=values)


def score(
    name: str, data: dict, register: pd.DataFrame, store: Path, client: Client, **settings: object
) -> str:
    sb.ingest(store, **data, overwrite=True)
    result = sb.backtest(
        store, *ORIGINS[name], baselines=["none"], settings=sb.Settings.of(**settings), client=client
    )
    rows = result.forecasts.astype({"time": "datetime64[ns, UTC]"})
    # Against the true register, also where the model had to estimate one.
    register = register.assign(time=lambda t: pd.to_datetime(t["time"]).dt.as_unit("ns"))
    capacity = pd.merge_asof(rows[["time"]], register, on="time")["capacity"]
    squares = ((rows["solarboost"] - rows["actual"]) / capacity) ** 2
    rmse = np.sqrt(squares.groupby(rows["origin"]).mean().mean())
    return f"RMSE {100 * rmse:.3f}%, coverage {result.scores['coverage'][0]:.1%}"


def earlier_coverage(data: dict, store: Path, client: Client) -> str:
    """The band's coverage of `gb` at each origin before the scored ones."""
    sb.ingest(store, **data, overwrite=True)
    results = (sb.backtest(store, [o], 90, baselines=["none"], client=client) for o in EARLIER_GB_ORIGINS)
    held = [result.scores["coverage"][0] for result in results]
    return f"{' '.join(f'{part:.1%}' for part in held)}, mean {np.mean(held):.1%}"


def rise_found(name: str, data: dict, scratch: Path, client: Client) -> float:
    """The part of an unregistered rise of 10% that three weeks of updates find."""
    origin, store, model = ORIGINS[name][0][-1], scratch / "store", scratch / f"{name}.model"
    sb.ingest(store, **data, overwrite=True)
    sb.train(store, model, until=origin, client=client)
    last = sb.capacity(model).groupby("grid").tail(1)
    print(last[["grid", "share", "share_sd"]].round(3).to_string(index=False))
    later, levels = data["power"][data["power"]["time"] >= origin], []
    for factor in (1, 1.1):
        sb.ingest(store, power=later.assign(power=later["power"] * factor), append=True)
        sb.update(store, model, until=pd.Timestamp(origin) + pd.Timedelta(days=21))
        levels.append(sb.capacity(model).groupby("time")["capacity"].sum().iloc[-1])
    return float(levels[1] / levels[0] - 1) / 0.1


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as client,
    ):
        for name in ("gb", "hebei"):
            data, store = read(Path(sys.argv[1]) / name), Path(scratch) / "store"
            cases = {
                "without screening": (data, {"screen": False}),
                "without coordinates": (
                    data | {"weather": data["weather"].drop(columns=["latitude", "longitude"])},
                    {},
                ),
                "without capacity": (data | {"capacity": None}, {}),
            }
            if name == "gb":
                print("gb, earlier coverage:", earlier_coverage(data, store, client), flush=True)
                for label in ("without coordinates", "without capacity"):
                    held = earlier_coverage(cases[label][0], store, client)
                    print(f"gb {label}, earlier coverage:", held, flush=True)
                cases["with spoilt days"] = data | {"power": spoilt(data["power"])}, {}
            for label, (given, settings) in cases.items():
                print(
                    f"{name} {label}:",
                    score(name, given, data["capacity"], store, client, **settings),
                    flush=True,
                )
            print(
                f"{name}: updates find {rise_found(name, data, Path(scratch), client):.0%} of a rise",
                flush=True,
            )
