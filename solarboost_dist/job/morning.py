"""The morning's steps.

The forecast needs a store, a model and the write of `forecast.csv`. Every other step is optional: its
failure becomes a warning and exit code 10, and the morning goes on.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from solarboost_dist.cluster import connect
from solarboost_dist.errors import explained, some
from solarboost_dist.forecast.scoring import daily_scores, with_readings
from solarboost_dist.reporting.page import write_report
from solarboost_dist.saved_model import Versions
from solarboost_dist.saved_model.folder import ModelFolder
from solarboost_dist.saved_model.model import Model
from solarboost_dist.storage import PathLike, writing
from solarboost_dist.storage.tables import write_table
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, HOUR, Calendar, TimeLike, date_of, instant
from solarboost_dist.training import fit
from solarboost_dist.updating import advance

from . import archive
from .arrivals import Arrivals
from .config import Config, read_config
from .handover import as_handed_over, checked_forecast, hand_over
from .outcomes import JobError, OutOfTime, Warnings, can_limit_time, time_limit
from .retrain import retrain
from .state import Damaged, JobState

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
R = TypeVar("R")
Connect = Callable[[], AbstractContextManager["Client"]]
# The optional steps before the forecast share this much of the time limit. When that is spent, each may
# still take LATE_FRACTION of what is left, so that one step that hangs does not cancel the others.
OPTIONAL_FRACTION, LATE_FRACTION = 0.8, 0.2


def run_job(
    file: PathLike, *, now: TimeLike | None = None, accept_retrain: bool = False, client: Client | None = None
) -> pd.DataFrame:
    """Do one morning's work: ingest, update, retrain if that is due, forecast and report.

    docs/operations.md describes the steps, the files that they write, and the warnings.

    Parameters
    ----------
    file : str or path
        The job's TOML file.
    now : time, optional
        Act as if it were this time. By default it is the present.
    accept_retrain : bool
        Retrain now, and use the new model even if it does worse than the current one.
    client : distributed.Client, optional
        A cluster of yours to train on, in place of the job file's.

    Returns
    -------
    pandas.DataFrame
        The forecast that was issued, as `predict` gives it. Its `attrs["warnings"]` lists the warnings.

    Raises
    ------
    SolarBoostError
        If any step fails. With `exit_code` 10, the forecast was issued all the same.

    Examples
    --------
    With the store and the model of the package's own example:

    >>> import shutil
    >>> import solarboost_dist as sb
    >>> _ = shutil.copytree("city.model", "job.model")  # To leave the original as it is.
    >>> from pathlib import Path
    >>> _ = Path("job.toml").write_text('store = "city.zarr"\\nmodel = "job.model"\\nout = "out"')
    >>> forecast = sb.run_job("job.toml", now="2024-05-28T09:00")
    >>> str(forecast["time"][0]), forecast.attrs["warnings"], Path("out/forecast.csv").exists()
    ('2024-05-29 00:00:00+00:00', [], True)
    """
    try:
        return run_morning(file, now, accept_retrain, (lambda: nullcontext(client)) if client else None)
    except OSError as error:
        raise explained(error) from error


def run_morning(file: PathLike, now: TimeLike | None, accept: bool, cluster: Connect | None) -> pd.DataFrame:
    """`run_job`, with `cluster` in place of the job file's.

    The cluster is reached only to train, so that losing it costs no forecast.
    """
    config = read_config(file)
    own, store = config.cluster, Store.find(config.store)
    tz = store.timezone if store else config.read.timezone or "UTC"
    moment = int(time.time()) if now is None else instant(now, tz)
    morning = _Morning(
        config, moment, accept, cluster or (lambda: connect(own.workers, own.threads, own.scheduler))
    )
    if not can_limit_time():
        log.warning("the time limit is not enforced here: it needs the main thread of a POSIX process")
    try:
        with time_limit(60 * config.limits.minutes), writing(config.out, "job"):
            morning.run(first=store is None)
    except OutOfTime as error:
        if morning.issued is None:
            raise JobError(
                "time-limit", f"stopped after {config.limits.minutes:g} minutes; no forecast was issued"
            ) from None
        morning.warnings.fail("time-limit", error)
    if failed := ", ".join(dict.fromkeys(morning.warnings.failed)):
        raise JobError("step-failed", f"the forecast was issued, in spite of {failed}")
    assert morning.issued is not None
    morning.issued.attrs["warnings"] = morning.warnings.texts
    return morning.issued


@dataclass
class _Morning:
    """One run of the job. `run` gives the order of its steps."""

    config: Config
    # In seconds since 1970.
    now: int
    # Whether to retrain now, and use the result even if it loses its trial.
    accept: bool
    cluster: Connect
    warnings: Warnings = field(default_factory=Warnings)
    began: float = field(default_factory=time.monotonic)
    # None if state.json could not be read. It is then left as it is.
    state: JobState | None = None
    # The forecast, from the moment that it is handed over.
    issued: pd.DataFrame | None = None

    def run(self, first: bool) -> None:
        """`first` is whether there is no store yet."""
        self.state = self.optional("state-failed", self.read_state)
        self.ingest(first)
        store = replace(Store.open(self.config.store), readings_until=self.now)
        model = self.current_model(store)
        self.check_age(model)
        store = self.known_regions(store, model)
        table = checked_forecast(self.config, store, model, self.now, self.warnings)
        self.issue(store, model, table)
        self.review(store, model, table)

    def check_age(self, model: Model) -> None:
        age, limits = self.age(model), self.config.limits
        message = f"the model is {age:.0f} days old"
        self.warnings.limit("model-old", message, age, limits.model_warn_days, limits.model_fail_days)

    def known_regions(self, store: Store, model: Model) -> Store:
        """The store without the regions that the model lacks, unless that would leave none."""
        if unknown := [name for name in store.regions if name not in model.regions]:
            self.warnings.add(
                "region-unknown", f"no forecast for {some(unknown)}, which has no capacities yet"
            )
        return store.only([name for name in store.regions if name in model.regions] or list(store.regions))

    def issue(self, store: Store, model: Model, table: pd.DataFrame) -> None:
        """Hand the forecast over, and keep copies of it."""
        out, content = self.config.out, as_handed_over(table, store, self.config.forecast)
        day = date_of(Calendar(store.timezone).day(self.now) + 1)
        hand_over(out / "forecast.csv", content)
        self.issued = table
        log.info("issued the forecast for %s with model version %d", day, model.version)
        self.optional("copy-failed", out.sync)
        self.optional("copy-failed", lambda: (out / "forecasts" / f"{day}.csv").write(content))
        self.optional("archive-failed", lambda: archive.keep(out, table, self.now, model.version))

    def optional(self, warning: str, step: Callable[[], R]) -> R | None:
        """Run a step that the forecast can do without. If it fails, warn by that name and return None."""
        total, spent = 60 * self.config.limits.minutes, time.monotonic() - self.began
        seconds = max(OPTIONAL_FRACTION * total - spent, LATE_FRACTION * (total - spent))
        try:
            with time_limit(seconds) if self.issued is None else nullcontext():
                return step()
        except (Exception, OutOfTime) as error:
            self.warnings.fail(warning, error)
            return None

    def read_state(self) -> JobState:
        try:
            return JobState.read(self.config.out / "state.json")
        except Damaged as error:
            self.warnings.fail("state-failed", error)
            return JobState()

    def save_state(self) -> None:
        if state := self.state:
            self.optional("state-failed", lambda: state.write(self.config.out / "state.json"))

    def ingest(self, first: bool) -> None:
        arrivals = Arrivals(self.config, self.state.files if self.state else {}, self.warnings)
        if first:
            arrivals.make_store()
        # Without the state every file looks new, and old readings could undo later corrections.
        self.optional("ingest-failed", arrivals.add_all if self.state or first else arrivals.add_weather)
        self.save_state()

    def age(self, model: Model) -> float:
        """Days since the job trained it; for a model trained by hand, since its last reading."""
        trained = self.state.trained if self.state else {}
        return float(self.now - trained.get(str(model.trained_until), model.trained_until)) / DAY

    def note_training(self, model: Model) -> None:
        """Its age counts from now, unless its last reading is more than two weeks old."""
        if self.state:
            self.state.trained[str(model.trained_until)] = min(self.now, model.trained_until + 14 * DAY)
            self.save_state()

    def current_model(self, store: Store) -> Model:
        """The model to forecast with. It is first trained, or updated and perhaps retrained."""
        folder = ModelFolder(self.config.model)
        if not folder.exists():
            return self.first_model(store, folder)
        model = folder.load()
        if folder.index()["pinned"]:
            self.warnings.add(
                "model-pinned", f"version {model.version} is pinned, so it is neither updated nor retrained"
            )
            return model
        model = self.optional("update-failed", lambda: self.updated(store, folder, model)) or model
        return (
            self.newer_model(store, folder, model) if self.accept or self.retraining_is_due(model) else model
        )

    def first_model(self, store: Store, folder: ModelFolder) -> Model:
        with folder.writing(), self.cluster() as client:
            model = fit(store, self.config.train, None, client, folder.checkpoint)
            folder.publish(model, "train")
        self.note_training(model)
        return model

    def newer_model(self, store: Store, folder: ModelFolder, model: Model) -> Model:
        """A retrained model; or `model`, if retraining fails or is rejected."""
        if self.state:
            # Saved first, so that a retraining that kills the process does not kill the rerun too.
            self.state.tried = self.now
            self.save_state()
        if new := self.optional("retrain-failed", lambda: self.retrained(store, folder, model)):
            self.note_training(new)
        return new or model

    def retraining_is_due(self, model: Model) -> bool:
        # An hour's slack, as cron never starts at quite the same second.
        old = self.age(model) + HOUR / DAY >= self.config.limits.retrain_days
        return old and self.state is not None and abs(self.now - self.state.tried) > 12 * HOUR

    def updated(self, store: Store, folder: ModelFolder, model: Model) -> Model:
        with _locked(folder, model) as current:
            if new := advance(store, current, None, self.config.train.exclude):
                folder.publish(new, "update")
        return new or current

    def retrained(self, store: Store, folder: ModelFolder, model: Model) -> Model | None:
        with _locked(folder, model) as current, self.cluster() as client:
            return retrain(self.config, store, folder, current, self.accept, self.warnings, client)

    def review(self, store: Store, model: Model, table: pd.DataFrame) -> None:
        """Score, prune and report. The report comes last, as it shows every warning."""
        out, keep = self.config.out, self.config.limits.keep_versions
        issued = self.optional("archive-failed", lambda: archive.read_all(out, store.timezone, self.warnings))

        def score() -> None:
            if issued is not None:
                scores = daily_scores(with_readings(store, model, issued), ("issued", "model_version"))
                write_table(scores, out / "scores.csv")

        def report() -> None:
            write_report(store, model, table, out / "report.html", self.now, issued, self.warnings.texts)

        self.optional("scores-failed", score)
        self.optional("prune-failed", lambda: Versions(self.config.model).prune(keep))
        self.optional("report-failed", report)


@contextmanager
def _locked(folder: ModelFolder, model: Model) -> Iterator[Model]:
    """Lock the folder, and give its current model: `model`, unless another has been published since."""
    with folder.writing():
        yield model if folder.index()["current"] == model.version else folder.load()
