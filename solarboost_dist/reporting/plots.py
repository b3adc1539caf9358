"""Figures, as PNG bytes."""

from __future__ import annotations

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

OURS, TRUTH = "#d95f02", "#1b1b1b"


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # A region's name may lack glyphs in the font.
        figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def _dated(axes: Any) -> None:
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_ylabel("MW")


def case_study(forecasts: pd.DataFrame, ours: str, baselines: list[str]) -> bytes:
    """The first region's clearest and dullest day, chosen by irradiance and not by who wins."""
    rows = forecasts[forecasts["region"] == forecasts["region"].iloc[0]].drop_duplicates("time")
    days = (
        rows.dropna(subset=["actual", ours]).groupby("day").agg(sky=("sky", "first"), steps=("sky", "size"))
    )
    days = days[days["steps"] >= 0.9 * days["steps"].max()]
    ranked = (days.dropna() if days["sky"].notna().any() else days).sort_values("sky").index
    figure = Figure(figsize=(12, 4.5), layout="constrained")
    for axes, title, day in zip(
        figure.subplots(1, 2, sharey=True), ("Clearest day", "Dullest day"), [*ranked[-1:], *ranked[:1]]
    ):
        own = rows[rows["day"] == day]
        time = own["time"].dt.tz_localize(None)
        for name in baselines:
            axes.plot(time, own[name], lw=1, alpha=0.7, label=name)
        axes.plot(time, own["actual"], color=TRUTH, lw=2, label="actual")
        axes.plot(time, own[ours], color=OURS, lw=2.5, label=ours)
        axes.set_title(f"{title}: {own['region'].iloc[0]}", parse_math=False)
        _dated(axes)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return _png(figure)


def demo(forecast: pd.DataFrame, capacity: np.ndarray) -> bytes:
    """`capacity` has rows of latitude, longitude, true MW and learned MW."""
    figure = Figure(figsize=(10, 7.2), layout="constrained")
    axes = figure.subplot_mosaic([["top", "top"], ["true", "learned"]], height_ratios=[1, 1.35])
    rows = forecast.head(5 * 96)
    time, top = rows["time"].dt.tz_localize(None), axes["top"]
    top.fill_between(time, rows["p10"], rows["p90"], color=OURS, alpha=0.2, lw=0, label="80% band")
    top.plot(time, rows["average"], color="#4c78a8", lw=1, label="AverageGrid")
    top.plot(time, rows["actual"], color=TRUTH, lw=1.2, label="actual")
    top.plot(time, rows["power"], color=OURS, lw=1.6, label="SolarBoost")
    top.set_title(f"Five days that the model has not seen ({rows['region'].iloc[0]})", loc="left")
    top.legend(ncols=4, frameon=False, loc="upper left")
    top.set_ylim(0, 1.2 * rows["p90"].max())
    _dated(top)
    cells = pd.DataFrame(capacity, columns=["lat", "lon", "true", "learned"])
    for name, title in (
        ("true", "True capacity, never shown to the model"),
        ("learned", "Learned from three regional totals"),
    ):
        grid = cells.pivot(index="lat", columns="lon", values=name)
        image = axes[name].pcolormesh(
            grid.columns, grid.index, grid, cmap="YlOrBr", vmin=0, vmax=np.quantile(cells["true"], 0.98)
        )
        axes[name].set(title=title, xlabel="longitude", ylabel="latitude")
    figure.colorbar(image, ax=[axes["true"], axes["learned"]], label="MW in each grid", extend="max")
    return _png(figure)


def share_history(true: np.ndarray, learned: np.ndarray) -> bytes:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    for axes, title, shares in zip(
        figure.subplots(1, 2, sharey=True), ("True shares", "Learned shares"), (true, learned)
    ):
        image = axes.imshow(shares, aspect="auto", interpolation="nearest", vmin=0, vmax=true.max())
        axes.set(title=title, xlabel="grid", ylabel="day")
    figure.colorbar(image, ax=figure.axes)
    return _png(figure)


def against_truth(series: dict[str, np.ndarray], quantity: str) -> bytes:
    figure = Figure(figsize=(11, 4), layout="constrained")
    axes = figure.subplots()
    for name, values in series.items():
        axes.plot(values[:60], label=name, **({"color": TRUTH, "lw": 3} if name == "true" else {"lw": 1}))
    axes.set(xlabel="test step", ylabel=quantity)
    figure.legend(loc="outside right center", frameon=False)
    return _png(figure)


def ablations(table: pd.DataFrame) -> bytes:
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for axes, (setting, rows) in zip(figure.subplots(1, 2, sharey=True), table.groupby("setting")):
        axes.semilogx(rows["value"], 100 * rows["rmse"], "o-", color=OURS)
        axes.set(xlabel=setting, ylabel="RMSE, % of capacity")
    return _png(figure)
