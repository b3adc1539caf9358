"""The backtest's figures, and what all figures share."""

from __future__ import annotations

import io
import warnings
from typing import Any

import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

OUR_COLOUR, TRUE_COLOUR = "#d95f02", "#1b1b1b"
# Beyond this many lines the colours repeat, and a legend would mislead.
MOST_LABELS = 10


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # A region's name may lack glyphs in the font.
        figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def label_time_and_power(axes: Any) -> None:
    """Give the axes dates along the bottom, and MW up the side."""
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
        axes.plot(time, own["actual"], color=TRUE_COLOUR, lw=2, label="actual")
        axes.plot(time, own[ours], color=OUR_COLOUR, lw=2.5, label=ours)
        axes.set_title(f"{title}: {own['region'].iloc[0]}", parse_math=False)
        label_time_and_power(axes)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return as_png(figure)


def reliability(hit_rates: pd.DataFrame, overall: str) -> bytes:
    """Each quantile's hit rate against its level: by kind of day for the region `overall`, and by region."""
    figure = Figure(figsize=(10, 5), layout="constrained")
    panels = {
        "sky": hit_rates[hit_rates["region"] == overall],
        "region": hit_rates[(hit_rates["region"] != overall) & (hit_rates["sky"] == "all")],
    }
    for axes, (key, table) in zip(figure.subplots(1, 2), panels.items()):
        axes.plot([0, 100], [0, 100], color=TRUE_COLOUR, lw=1, ls=":")
        lines = {
            str(name): axes.plot(100 * rows["quantile"], 100 * rows["hit_rate"], marker="o", ms=4)[0]
            for name, rows in table.groupby(key, sort=False)
        }
        if not lines:
            axes.text(50, 75, "No step has bands", ha="center")
        elif len(lines) <= MOST_LABELS:
            for text in axes.legend(lines.values(), lines.keys(), frameon=False).get_texts():
                text.set_parse_math(False)
        axes.set(title=f"By {key}", xlabel="Quantile, %", ylabel="Daylight readings below it, %")
        axes.set_aspect("equal")
        axes.spines[["top", "right"]].set_visible(False)
    return as_png(figure)
