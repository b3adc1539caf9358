"""A past morning again: the model as it was then. The saved one is not changed."""

from __future__ import annotations

import logging

from solarboost_dist.saved_model import Model, ModelFolder
from solarboost_dist.store import Store
from solarboost_dist.times import DAY
from solarboost_dist.training import fit
from solarboost_dist.updating import advance

from .archive import Issue
from .run import Run

log = logging.getLogger(__name__)


def model_then(run: Run, store: Store, issues: list[Issue]) -> Model:
    """The version that was issued with then; else one trained by then; else a new one, which is not saved."""
    folder = ModelFolder(run.config.model)
    kept = {entry["version"] for entry in folder.index()["versions"]}
    used = [issue.version for issue in issues if issue.time and 0 <= run.now - issue.time < DAY]
    version = used[-1] if used and used[-1] in kept else folder.version_at(run.now)
    if version is None:
        log.info("no version was trained by then, so one is trained for this replay alone")
        with run.cluster() as client:
            return fit(store, run.config.train, None, client)
    model = folder.load(version).named_as_in(store)
    # If it has seen later data, this takes that out again.
    return (
        run.optional("update-failed", lambda: advance(store, model, None, run.config.train.exclude)) or model
    )
