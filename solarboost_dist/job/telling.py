"""Telling people how a run ended: on the page, and in status.json."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from solarboost_dist.errors import explained
from solarboost_dist.reporting.failure import mark_failed
from solarboost_dist.reporting.page import write_report
from solarboost_dist.storage import Location, after_failure, writing

from . import archive
from .outcomes import EXIT_CODES, OutOfTime, time_limit
from .run import Run
from .status import Ending, write_status
from .tomorrow import Tomorrow

PAGE, STATUS = "report.html", "status.json"
# How long a failed run may take to tell.
TELLING_SECONDS = 20


def tell_issued(run: Run, out: Location, tomorrow: Tomorrow, earlier: pd.DataFrame | None) -> None:
    """For a run that has handed its forecast over. `earlier` are the recent forecasts as they went out."""
    store, model, texts = tomorrow.store, tomorrow.model, run.warnings.texts
    made = {name: own.weather_made for name, own in tomorrow.regions.items() if own.weather_made}

    def report() -> bool:
        trouble = str(error) if (error := run.warnings.error()) else None
        ahead = tomorrow.marked
        write_report(
            store, model, ahead, out / PAGE, run.now, earlier, texts, trouble=trouble, weather_made=made
        )
        return True

    if not run.optional("report-failed", report):
        with after_failure():
            mark_failed(out / PAGE, texts[-1], run.now, store.timezone, run.now, texts)
    code, message = (error.exit_code, str(error)) if (error := run.warnings.error()) else (0, None)
    ending = Ending(run.now, code, message, texts, True, run.now, model.version, tomorrow.regions)
    run.optional("status-failed", lambda: write_status(out / STATUS, ending, store.timezone))


def tell_failure(
    out: Location, error: BaseException, now: int, tz: str, warnings: Sequence[str], issued: bool
) -> None:
    """For a run that was cut short. It gives up quickly and silently, so as not to hide that `error`."""
    what, code = str(explained(error)), explained(error).exit_code
    if isinstance(error, KeyboardInterrupt):
        what, code = "it was interrupted", 130
    with suppress(OutOfTime), after_failure(), time_limit(TELLING_SECONDS), writing(out, "job"):
        last = now if issued else archive.last_issued(archive.listed(out))
        known = None if code == EXIT_CODES["handover-unknown"] else issued
        with after_failure():
            write_status(out / STATUS, Ending(now, code, what, warnings, known, last), tz)
        mark_failed(out / PAGE, what, now, tz, last, warnings)
