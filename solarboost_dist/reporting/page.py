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
from solarboost_dist.saved_model.folder import ModelFolder
from solarboost_dist.saved_model.model import Model
from solarboost_dist.storage import Location, PathLike
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Calendar, TimeLike, date_of, instant, iso, seconds_of

from .content import content

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
RECENT_DAYS = 14
MAX_DAYS = 16
LISTED_PERIODS = 200
# Near the start of every report. A file without it is never replaced.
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
    """Write the operator's page: one HTML file that works offline.

    Parameters
    ----------
    store : str or path
        The store's folder, or its s3:// URL.
    model : str or path
        The model's folder, or its s3:// URL.
    out : str or path
        The file to write. If it exists, it must be an earlier report.
    day : time, optional
        The first local day to forecast. By default tomorrow, or as late as the weather allows.
    days : int
        How many days to forecast, from 1 to 16.
    client : distributed.Client, optional
        A cluster of yours to work on. By default the work is done in this process.

    Examples
    --------
    With the store and the model of the package's own example:

    >>> import solarboost_dist as sb
    >>> from pathlib import Path
    >>> sb.report("city.zarr", "city.model", "report.html", day="2024-05-26")
    >>> "Sunday, 26 May 2024" in Path("report.html").read_text("utf-8")
    True
    """
    opened, trained = Store.open(store), ModelFolder(model).load()
    calendar = Calendar(opened.timezone)
    if not 1 <= days <= MAX_DAYS:
        raise SolarBoostError(f"a report covers 1 to {MAX_DAYS} days, not {days}")
    last = calendar.day(opened.axis.time(max(region.span.stop for region in opened.regions.values()))) - days
    first = (
        min(calendar.day(time.time()) + 1, last)
        if day is None
        else calendar.day(instant(day, opened.timezone))
    )
    ahead = forecast(
        opened,
        trained,
        calendar.start(first),
        calendar.start(first + days),
        total=wants_total(opened),
        client=client,
    )
    if ahead["power"].isna().all():
        raise SolarBoostError(
            f"{opened.root}: has no complete weather for {date_of(first)}; choose another with --day"
        )
    write_report(opened, trained, ahead, Location.of(out), int(time.time()))


def write_report(
    store: Store,
    model: Model,
    ahead: pd.DataFrame,
    out: Location,
    now: int,
    issued: pd.DataFrame | None = None,
    warnings: Sequence[str] = (),
) -> None:
    """Write the page for the forecast `ahead`, as at the time `now`.

    `issued` are earlier forecasts as they went out. Without them, the recent days are forecast again.
    """
    import jinja2
    from plotly.offline import get_plotlyjs

    if not _may_be_replaced(out):
        raise SolarBoostError(f"{out}: holds something else than a report; choose another name")
    start, tz = int(ahead["time"].min().timestamp()), store.timezone
    recent, explanation = _recent_forecasts(store, model, start, issued)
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
        explanation=explanation,
        warnings=warnings,
        notes=_notes(store, model, ahead, start),
        flagged=flagged.head(LISTED_PERIODS).to_dict("records"),
        flagged_count=len(flagged),
        data=content(store, model, ahead, with_readings(store, model, recent)),
        style=(assets / "report.css").read_text("utf-8"),
        script=(assets / "report.js").read_text("utf-8"),
        plotly=get_plotlyjs(),
    )
    out.write(html.encode(errors="backslashreplace"))
    log.info("wrote %s", out)


def _recent_forecasts(
    store: Store, model: Model, start: int, issued: pd.DataFrame | None
) -> tuple[pd.DataFrame, str]:
    """The forecasts of the days before the time `start`, and a sentence on where they come from."""
    calendar = Calendar(store.timezone)
    since = calendar.start(calendar.day(start) - RECENT_DAYS)
    if issued is not None:
        times = seconds_of(issued["time"])
        recent = issued[(times >= since) & (times < start)].sort_values(["time", "issued"])
        return recent.drop_duplicates(["time", "region"], keep="last"), "Forecasts as they were issued."
    explanation = "Each day is forecast again from the stored weather, with the capacities of the day before."
    if since < model.trained_until:
        until = iso(model.trained_until, store.timezone)[:10]
        explanation += f" The model was trained on the days before {until}, which flatters them."
    return forecast(store, model, since, start, total=wants_total(store)), explanation


def _may_be_replaced(out: Location) -> bool:
    """Whether nothing is there, or an empty file, or an earlier report."""
    if not (found := out.stat()) or not found.is_file:
        return not found
    with out.open() as file:
        return not found.size or MARK in file.read(500)


def _notes(store: Store, model: Model, ahead: pd.DataFrame, start: int) -> list[str]:
    """Sentences on whatever makes a region's forecast from the time `start` less sure."""
    notes = []
    for name, rows in ahead.groupby("region", sort=False):
        if name not in model.regions:
            continue
        region, times = model.regions[name], store.readings(name).times
        if empty := int(rows["power"].isna().sum()):
            notes.append(f"{name}: {empty} steps have no complete weather, and so no forecast.")
        if len(times) and times[-1] < start - 4 * DAY:
            notes.append(f"{name}: the last reading is from {iso(times[-1], store.timezone)[:10]}.")
        if region.register_is_estimated:
            notes.append(f"{name}: no register was given, so capacity is estimated from the readings.")
        elif abs(region.days.level[-1] - 1) > 0.1:
            notes.append(
                f"{name}: output is {region.days.level[-1] - 1:+.0%} against what its register suggests; "
                "is the register up to date?"
            )
    return notes
