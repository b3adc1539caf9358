"""The operator's report: one HTML file that needs no network."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING

import pandas as pd

from solarboost_dist import __version__
from solarboost_dist.errors import SolarBoostError
from solarboost_dist.forecast import forecast, quality_table, wants_total
from solarboost_dist.forecast.scoring import with_readings
from solarboost_dist.saved_model.folder import Folder
from solarboost_dist.saved_model.model import Model
from solarboost_dist.storage import Location, PathLike
from solarboost_dist.storage.tables import as_csv
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Calendar, TimeLike, date_of, instant, iso

from .content import content

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
RECENT_DAYS = 14
MAX_DAYS = 16
LISTED_PERIODS = 200
MARK = b'<meta name="generator" content="solarboost-dist'


def report(
    store: PathLike,
    model: PathLike,
    out: PathLike,
    *,
    day: TimeLike | None = None,
    days: int = 1,
    client: Client | None = None,
) -> None:
    """Write the report for `days` local days from `day` (default: tomorrow, or the weather's last day)."""
    source, trained = Store.open(store), Folder(model).load()
    calendar = Calendar(source.timezone)
    if not 1 <= days <= MAX_DAYS:
        raise SolarBoostError(f"a report covers 1 to {MAX_DAYS} days, not {days}")
    last = calendar.day(source.axis.time(max(region.span[1] for region in source.regions.values()))) - days
    first = (
        min(calendar.day(time.time()) + 1, last)
        if day is None
        else calendar.day(instant(day, source.timezone))
    )
    ahead = forecast(
        source,
        trained,
        calendar.start(first),
        calendar.start(first + days),
        total=wants_total(source),
        client=client,
    )
    if ahead["power"].isna().all():
        raise SolarBoostError(
            f"{source.root}: has no complete weather for {date_of(first)}; choose another with --day"
        )
    write_report(source, trained, ahead, Location.of(out), int(time.time()))


def write_report(
    store: Store,
    model: Model,
    ahead: pd.DataFrame,
    out: Location,
    now: int,
    issued: pd.DataFrame | None = None,
    warnings: Sequence[str] = (),
) -> None:
    """`issued` are earlier forecasts as they went out; without it, the recent days are forecast again."""
    import jinja2
    from plotly.offline import get_plotlyjs

    if not _may_be_replaced(out):
        raise SolarBoostError(f"{out}: holds something else than a report; choose another name")
    start, tz = int(ahead["time"].min().timestamp()), store.timezone
    since = Calendar(tz).start(Calendar(tz).day(start) - RECENT_DAYS)
    if issued is None:
        recent = forecast(store, model, since, start, total=wants_total(store))
        basis = "Each day is forecast again from the stored weather, with the capacities of the day before."
        if since < model.trained_until:
            until = iso(model.trained_until, tz)[:10]
            basis += f" The model was trained on the days before {until}, which flatters them."
    else:
        recent = issued[
            (issued["time"] >= pd.Timestamp(since, unit="s", tz="UTC"))
            & (issued["time"] < ahead["time"].min())
        ]
        recent = recent.sort_values(["time", "issued"]).drop_duplicates(["time", "region"], keep="last")
        basis = "Forecasts as they were issued."
    data = content(store, model, ahead, with_readings(store, model, recent))
    dates = ahead["time"].dt.strftime("%Y-%m-%d")
    data |= {"csv": as_csv(ahead), "file": f"forecast-{dates.min()}.csv"}
    flagged = quality_table(model).sort_values("start", ascending=False)
    assets = resources.files(__package__) / "assets"
    page = jinja2.Environment(autoescape=True).from_string((assets / "report.html").read_text("utf-8"))
    html = page.render(
        release=__version__,
        period=" to ".join(
            dict.fromkeys([f"{t:%A}, {t.day} {t:%B %Y}" for t in (ahead["time"].min(), ahead["time"].max())])
        ),
        zone=tz,
        written=iso(now, tz)[:16].replace("T", " "),
        version=model.version,
        trained=iso(model.trained_until - 1, tz)[:10],
        basis=basis,
        warnings=warnings,
        notes=_notes(store, model, ahead, start),
        flagged=flagged.head(LISTED_PERIODS).to_dict("records"),
        flagged_count=len(flagged),
        data=data,
        style=(assets / "report.css").read_text("utf-8"),
        script=(assets / "report.js").read_text("utf-8"),
        plotly=get_plotlyjs(),
    )
    out.write(html.encode(errors="backslashreplace"))
    log.info("wrote %s", out)


def _may_be_replaced(out: Location) -> bool:
    if not (found := out.stat()) or not found.is_file:
        return not found
    with out.open() as file:
        return not found.size or MARK in file.read(500)


def _notes(store: Store, model: Model, ahead: pd.DataFrame, start: int) -> list[str]:
    notes = []
    for name, rows in ahead.groupby("region", sort=False):
        if name not in model.regions:
            continue
        fit, times = model.regions[name], store.readings(name)[0]
        if empty := int(rows["power"].isna().sum()):
            notes.append(f"{name}: {empty} steps have no complete weather, and so no forecast.")
        if len(times) and times[-1] < start - 4 * DAY:
            notes.append(f"{name}: the last reading is from {iso(times[-1], store.timezone)[:10]}.")
        if len(fit.own_register):
            notes.append(f"{name}: no register was given, so capacity is estimated from the readings.")
        elif abs(fit.level[-1] - 1) > 0.1:
            notes.append(
                f"{name}: output is {fit.level[-1] - 1:+.0%} against what its register suggests; "
                "is the register up to date?"
            )
    return notes
