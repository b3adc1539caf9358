"""The morning's steps. Trouble with an input, the update or the retraining does not stop the forecast."""

from __future__ import annotations

import logging
import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..cluster import connect
from ..errors import SolarBoostError, some
from ..files import PathLike
from ..forecast import advance, forecast, wants_total
from ..forecast.scoring import daily_scores, with_readings
from ..locks import writing
from ..model.fitted import Model
from ..model.versions import Folder, Versions
from ..output import by_day, write_table
from ..reporting.page import write_report
from ..store import Store
from ..times import DAY, HOUR, Calendar, TimeLike, date_of, instant, iso
from ..training import fit
from . import archive
from .arrivals import ingest_arrivals
from .config import Config, read_config
from .outcomes import JobError, OutOfTime, Warnings, time_limit
from .retrain import retrain

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
# Of the time left, retraining may use this much; the forecast needs the rest.
RETRAIN_SHARE = 0.8


def run_job(
    file: PathLike, *, now: TimeLike | None = None, accept_retrain: bool = False, client: Client | None = None
) -> pd.DataFrame:
    """Do the work that the TOML `file` describes, as at the time `now`, and return the forecast.

    The forecast's `attrs["warnings"]` lists the named warnings. A failure raises `SolarBoostError`,
    whose `exit_code` is listed in docs/operations.md.
    """
    config = read_config(file)
    tz = Store.open(config.store).timezone if Store.is_at(config.store) else config.read.timezone or "UTC"
    morning = _Morning(config, int(time.time()) if now is None else instant(now, tz), accept_retrain, client)
    try:
        with writing(config.out, "job"), time_limit(60 * config.limits.minutes):
            table = morning.run()
    except OutOfTime:
        raise JobError("time-limit", f"stopped after {config.limits.minutes:g} minutes") from None
    if morning.warnings.failed:
        raise JobError(
            "step-failed",
            f"the forecast was issued, in spite of {', '.join(dict.fromkeys(morning.warnings.failed))}",
        )
    table.attrs["warnings"] = morning.warnings.texts
    return table


@dataclass
class _Morning:
    config: Config
    now: int
    accept: bool
    client: Client | None
    warnings: Warnings = field(default_factory=Warnings)
    began: float = field(default_factory=time.monotonic)
    # What state.json holds: the files ingested, and when the job trained the model that ends at a given time.
    state: dict[str, Any] = field(default_factory=lambda: {"files": {}, "trained": {}, "tried": 0})

    def remember(self, **changes: Any) -> None:
        self.state |= changes
        (self.config.out / "state.json").write_json(self.state)

    def cluster(self) -> AbstractContextManager[Client]:
        own = self.config.cluster
        return nullcontext(self.client) if self.client else connect(own.workers, own.threads, own.scheduler)

    def run(self) -> pd.DataFrame:
        config = self.config
        if (config.out / "state.json").exists():
            self.state |= (config.out / "state.json").read_json()
        self.remember(files=ingest_arrivals(config, self.state["files"], self.warnings))
        store = replace(Store.open(config.store), readings_until=self.now)
        folder = Folder(config.model)
        with folder.writing():
            model = self.model(store, folder)
        limits, age = config.limits, self.age(model)
        self.warnings.limit(
            "model-old",
            f"the model is {age:.0f} days old",
            age,
            limits.model_warn_days,
            limits.model_fail_days,
        )
        if unknown := [name for name in store.regions if name not in model.regions]:
            self.warnings.add(
                "region-unknown", f"no forecast for {some(unknown)}, which has no capacities yet"
            )
        store = store.only([name for name in store.regions if name in model.regions] or list(store.regions))
        table = self.issue(store, model)
        issued = archive.everything(config.out, store.timezone)
        write_table(
            daily_scores(with_readings(store, model, issued), ("issued", "model_version")),
            config.out / "scores.csv",
        )
        write_report(store, model, table, config.out / "report.html", self.now, issued, self.warnings.texts)
        Versions(config.model).prune(limits.keep_versions)
        return table

    def age(self, model: Model) -> float:
        """Days since the job trained it; for a model trained by hand, since its last reading."""
        return (
            float(self.now - self.state["trained"].get(str(model.trained_until), model.trained_until)) / DAY
        )

    def trained(self, model: Model) -> Model:
        self.remember(
            trained=self.state["trained"]
            | {str(model.trained_until): min(self.now, model.trained_until + 14 * DAY)}
        )
        return model

    def model(self, store: Store, folder: Folder) -> Model:
        if not folder.exists():
            with self.cluster() as client:
                model = fit(store, self.config.train, None, client, folder.checkpoint)
            folder.publish(model, "train")
            folder.checkpoint.remove()
            return self.trained(model)
        model = folder.load()
        if folder.index()["pinned"]:
            self.warnings.add(
                "model-pinned", f"version {model.version} is pinned, so it is neither updated nor retrained"
            )
            return model
        try:
            if updated := advance(store, model, None, self.config.train.exclude):
                folder.publish(model := updated, "update")
        except SolarBoostError as error:
            self.warnings.add("update-failed", str(error), failure=True)
        # An hour's slack, as cron never starts at quite the same second.
        due = (
            self.age(model) + HOUR / DAY >= self.config.limits.retrain_days
            and abs(self.now - self.state["tried"]) > 12 * HOUR
        )
        if due or self.accept:
            self.remember(tried=self.now)
            left = 60 * self.config.limits.minutes - (time.monotonic() - self.began)
            try:
                with time_limit(RETRAIN_SHARE * left), self.cluster() as client:
                    if new := retrain(self.config, store, folder, model, self.accept, self.warnings, client):
                        return self.trained(new)
            except (SolarBoostError, OutOfTime) as error:
                self.warnings.add("retrain-failed", str(error) or "it ran out of time", failure=True)
                return folder.load()
        return model

    def issue(self, store: Store, model: Model) -> pd.DataFrame:
        config, limits, calendar = self.config, self.config.limits, Calendar(store.timezone)
        first = calendar.day(self.now) + 1
        table = forecast(
            store,
            model,
            calendar.start(first),
            calendar.start(first + config.forecast.days),
            total=wants_total(store),
        )
        regions = table[table["region"].isin(list(store.regions))]
        empty = regions[regions["power"].isna()]
        if len(empty) == len(regions):
            raise JobError(
                "weather-missing",
                f"{store.root} has no complete weather for {date_of(first)}; no forecast was issued",
            )
        share = len(empty) / len(regions)
        names = some(dict.fromkeys(empty["region"]))
        message = f"{len(empty)} steps of {names} have no complete weather, a share of {share:.2g}"
        self.warnings.limit("weather-partial", message, share, 0, limits.missing_fail_share)
        issued = [abs(at) for region in store.regions.values() for day, at in region.issued if day == first]
        hours = (self.now - min(issued, default=self.now)) / HOUR
        message = f"the weather for {date_of(first)} is {hours:.0f} hours old"
        self.warnings.limit(
            "weather-old", message, hours, limits.weather_warn_hours, limits.weather_fail_hours
        )
        for name in store.regions:
            last = store.readings(name)[0].max(initial=0)
            if self.now - last > limits.readings_warn_days * DAY:
                self.warnings.add(
                    "readings-old", f"the last reading of {name!r} is from {iso(last, store.timezone)}"
                )
        archive.keep(config.out, table, self.now, model.version)
        handed = table if config.forecast.total else regions
        handed = by_day(handed, store.axis.step) if config.forecast.layout == "daily" else handed
        for name in (f"forecasts/{date_of(first)}.csv", "forecast.csv"):
            write_table(handed, config.out / name)
        log.info("issued the forecast for %s with model version %d", date_of(first), model.version)
        return table
