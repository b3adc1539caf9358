"""The figures of the demo and of the paper's experiments, as PNG bytes."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from solarboost_dist.reporting.plots import OUR_COLOUR, TRUE_COLOUR, as_png, label_time_and_power


def demo(forecast: pd.DataFrame, grids: pd.DataFrame) -> bytes:
    """A forecast, above the true and the learned capacity map.

    `forecast` is one region's, with the further columns `actual` and `average` (AverageGrid's forecast).
    `grids` has `lat`, `lon`, and the `true` and `learned` MW.
    """
    figure = Figure(figsize=(10, 7.2), layout="constrained")
    axes = figure.subplot_mosaic([["top", "top"], ["true", "learned"]], height_ratios=[1, 1.35])
    rows = forecast.head(5 * 96)
    time, top = rows["time"].dt.tz_localize(None), axes["top"]
    top.fill_between(time, rows["p10"], rows["p90"], color=OUR_COLOUR, alpha=0.2, lw=0, label="80% band")
    top.plot(time, rows["average"], color="#4c78a8", lw=1, label="AverageGrid")
    top.plot(time, rows["actual"], color=TRUE_COLOUR, lw=1.2, label="actual")
    top.plot(time, rows["power"], color=OUR_COLOUR, lw=1.6, label="SolarBoost")
    top.set_title(f"Five days that the model has not seen ({rows['region'].iloc[0]})", loc="left")
    top.legend(ncols=4, frameon=False, loc="upper left")
    top.set_ylim(0, 1.2 * rows["p90"].max())
    label_time_and_power(top)
    for name, title in (
        ("true", "True capacity, never shown to the model"),
        ("learned", "Learned from three regional totals"),
    ):
        grid = grids.pivot(index="lat", columns="lon", values=name)
        image = axes[name].pcolormesh(
            grid.columns, grid.index, grid, cmap="YlOrBr", vmin=0, vmax=np.quantile(grids["true"], 0.98)
        )
        axes[name].set(title=title, xlabel="longitude", ylabel="latitude")
    figure.colorbar(image, ax=[axes["true"], axes["learned"]], label="MW in each grid", extend="max")
    return as_png(figure)


def share_history(true: np.ndarray, learned: np.ndarray) -> bytes:
    """Both are day × grid shares."""
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    for axes, title, shares in zip(
        figure.subplots(1, 2, sharey=True), ("True shares", "Learned shares"), (true, learned)
    ):
        image = axes.imshow(shares, aspect="auto", interpolation="nearest", vmin=0, vmax=true.max())
        axes.set(title=title, xlabel="grid", ylabel="day")
    figure.colorbar(image, ax=figure.axes)
    return as_png(figure)


def against_truth(series: dict[str, np.ndarray], quantity: str) -> bytes:
    """The first steps of each method's `quantity`. The truth has the name "true"."""
    figure = Figure(figsize=(11, 4), layout="constrained")
    axes = figure.subplots()
    for name, values in series.items():
        axes.plot(
            values[:60], label=name, **({"color": TRUE_COLOUR, "lw": 3} if name == "true" else {"lw": 1})
        )
    axes.set(xlabel="test step", ylabel=quantity)
    figure.legend(loc="outside right center", frameon=False)
    return as_png(figure)


def ablations(table: pd.DataFrame) -> bytes:
    """`table` has `setting`, `value` and `rmse`."""
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for axes, (setting, rows) in zip(figure.subplots(1, 2, sharey=True), table.groupby("setting")):
        axes.semilogx(rows["value"], 100 * rows["rmse"], "o-", color=OUR_COLOUR)
        axes.set(xlabel=setting, ylabel="RMSE, % of capacity")
    return as_png(figure)
