"""A model of training time, fitted to the benchmark's runs, and what it predicts for larger clusters."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import nnls

import solarboost_dist as sb

# A pilot and a final fit of 100 trees. Each tree makes one allreduce for each level, one for its
# root's sums and one for its line search. Its histograms are 8 nodes × 13 features × 255 bins × 16 bytes.
TREES, CALLS_A_TREE, BYTES_A_TREE = 200, 6, 8 * 13 * 255 * 16
# Assumed of a real network, on top of what is measured on loopback: 10 Gbit/s and 0.1 ms a hop.
WIRE_LATENCY, WIRE_BANDWIDTH = 1e-4, 1.25e9
WORKERS = (2, 8, 16, 32, 64, 128, 256)
COUNTRY_GRIDS = 50_000


def terms(runs: pd.DataFrame) -> pd.DataFrame:
    """Work that the workers share, and the chunks, whose tasks one scheduler handles in turn."""
    workers = np.minimum(runs["workers"], runs["chunks"])
    modes = np.minimum(runs["grids"] / runs["regions"], sb.Settings().modes)
    return pd.DataFrame(
        {
            "start": 1.0,
            "rows": runs["rows"] / 1e6 / workers,
            "trees": np.minimum(runs["rows"], sb.Settings().max_rows) / 1e6 / workers,
            "filter": runs["regions"] * runs["days"] * (modes / 64) ** 2 / 1e3 / workers,
            "scheduler": runs["chunks"].astype(float),
        }
    )


def network(workers: pd.Series, latency: float, bandwidth: float) -> pd.Series:
    """A ring allreduce takes 2 (W − 1) hops, and moves 2 (W − 1) / W of its bytes."""
    hops = 2 * (workers - 1)
    return TREES * (CALLS_A_TREE * hops * latency + hops / workers * BYTES_A_TREE / bandwidth)


def fit(runs: pd.DataFrame, link: dict[str, float]) -> tuple[pd.Series, float]:
    """Seconds for each unit of each term, and the fit's largest relative error."""
    x = terms(runs).div(runs["seconds"], axis=0)
    y = 1 - network(runs["workers"], link["latency"] / 2, link["bandwidth"]) / runs["seconds"]
    weights = pd.Series(nnls(x.to_numpy(float), y.to_numpy(float))[0], x.columns)
    return weights, float((x @ weights - y).abs().max())


def predict(weights: pd.Series, link: dict[str, float], province: pd.Series) -> pd.DataFrame:
    """For the province, and a country of like regions."""
    sizes = province[["regions", "grids", "rows", "chunks"]]
    cases = pd.DataFrame(
        {"work": work, "workers": workers, "days": province["days"], **(sizes * scale)}
        for work, scale in (("province", 1), ("country", COUNTRY_GRIDS / province["grids"]))
        for workers in WORKERS
    )
    parts = terms(cases) * weights
    wire = link["latency"] / 2 + WIRE_LATENCY, min(link["bandwidth"], WIRE_BANDWIDTH)
    parts["allreduce"] = network(cases["workers"], *wire)
    return cases[["work", "workers"]].assign(seconds=parts.sum(axis=1), **parts, limit=parts.idxmax(axis=1))


def plot(runs: pd.DataFrame, predicted: pd.DataFrame, yardstick_per_row: float, file: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    rows = runs["grids"] * runs["days"] * 96
    for workers, mark in ((2, "o"), (1, "s")):
        own = runs["workers"] == workers
        left.loglog(rows[own], runs["seconds"][own], mark, label=f"solarboost train, {workers} worker(s)")
    ends = np.array([rows.min(), rows.max()])
    left.loglog(ends, ends * yardstick_per_row, "k:", label="stock XGBoost, scaled by rows")
    left.set(title="Measured", xlabel="time × grid rows", ylabel="seconds")
    for work, own in predicted.groupby("work"):
        right.loglog(own["workers"], own["seconds"], "--", label=work)
    right.set(title="Predicted by the cost model", xlabel="one-thread workers", ylabel="seconds")
    right.set_xticks(WORKERS, map(str, WORKERS))
    for axes in (left, right):
        axes.legend(frameon=False)
    figure.savefig(file, dpi=100)
