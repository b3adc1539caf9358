"""`scores.csv`. Only the issues whose scores may have changed are scored again; the other lines stay."""

from __future__ import annotations

import csv
import io
import re
from datetime import datetime

import pandas as pd

from solarboost_dist.forecast.scoring import FORMULAS, SCORES, daily_scores, with_readings
from solarboost_dist.saved_model import Model
from solarboost_dist.storage import Location
from solarboost_dist.storage.tables import as_csv
from solarboost_dist.store import Store
from solarboost_dist.times import DAY

from . import archive
from .archive import Issue
from .run import Run

KEYS = ("issued", "model_version")
HEADER = ",".join([*KEYS, *SCORES]) + "\n"
# That of files from releases without FORMULAS.
SHORT_HEADER = ",".join([*KEYS, *SCORES[: -len(FORMULAS)]]) + "\n"
# A forecast reaches this far, and the page shows this many days before the next one.
REACH_DAYS, SHOWN_DAYS = 17, 14


def bring_up_to_date(run: Run, store: Store, model: Model) -> pd.DataFrame | None:
    """Returns the forecasts that were read for it. The recent ones are among them."""
    out, last_scored = run.config.out, run.state.scored if run.state else 0
    scored = run.optional("scores-failed", lambda: _saved(out / "scores.csv"))

    def read() -> pd.DataFrame | None:
        issues = _due(archive.listed(out), scored or {}, store, last_scored, run.now)
        return archive.read(out, issues, store, run.warnings)

    def write() -> None:
        if issued is not None and scored is not None:
            _write(out / "scores.csv", scored, store.with_hidden_regions(), model, issued)
            if run.state and run.state.scored != store.last_change:
                run.state.scored = store.last_change
                run.save_state()

    issued = run.optional("archive-failed", read)
    run.optional("scores-failed", write)
    return issued


def _saved(file: Location) -> dict[int, str]:
    """The file's lines by their issue time. There are none if it is not as the job writes it."""
    text = (file.read_if_present() or b"").decode(errors="replace") if file.is_file() else ""
    if not text.endswith("\n"):
        return {}
    if text.startswith(SHORT_HEADER):
        return _by_issue(_widened(text))
    return _by_issue(text) if text.startswith(HEADER) else {}


def _widened(text: str) -> str:
    """With empty cells for FORMULAS. The lines are kept, as their forecasts may be gone from the archive."""
    out = io.StringIO()
    try:
        rows = [row + [""] * len(FORMULAS) for row in csv.reader(io.StringIO(text, newline=""))]
    except csv.Error:
        return ""
    csv.writer(out, lineterminator="\n").writerows(rows)
    return out.getvalue()


def _by_issue(text: str) -> dict[int, str]:
    pattern = r"^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d),.*\n(?:(?:\1,|(?!\d{4}-\d\d-\d\dT)).*\n)*"
    return {
        int(datetime.fromisoformat(found[1]).timestamp()): found[0]
        for found in re.finditer(pattern, text, re.M)
    }


def _due(
    issues: list[Issue], scored: dict[int, str], store: Store, last_scored: int, now: int
) -> list[Issue]:
    """The recent issues, those without scores, and those whose days changed after change `last_scored`."""
    changed = [c.since for c in store.history if c.number > last_scored and c.since is not None]
    since = min([now - SHOWN_DAYS * DAY, *changed]) - REACH_DAYS * DAY
    return [
        issue for issue in issues if issue.time is None or issue.time >= since or issue.time not in scored
    ]


def _write(file: Location, scored: dict[int, str], store: Store, model: Model, issued: pd.DataFrame) -> None:
    """Replace the lines of the forecasts `issued`."""
    again = {int(time.timestamp()) for time in issued["issued"].unique()}
    lines = {time: text for time, text in scored.items() if time not in again}
    lines |= _by_issue(as_csv(daily_scores(with_readings(store, model, issued), KEYS)))
    file.write((HEADER + "".join(text for _, text in sorted(lines.items()))).encode())
