"""Retraining, and the trial that a new model must pass."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from solarboost_dist.forecast import advance
from solarboost_dist.model import bands
from solarboost_dist.saved_model.folder import Folder
from solarboost_dist.saved_model.model import Model
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Calendar
from solarboost_dist.training import fit

from .config import Config
from .outcomes import Warnings

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)


def trial(current: Model, candidate: Model) -> tuple[float, float]:
    """On days that neither has seen: the candidate's RMSE over the current's, and the share that it loses.

    Both made these forecasts in `update`, each from its own capacities of the day before.
    """
    since, parts = max(current.trained_until, candidate.trained_until), []
    for name in current.regions.keys() & candidate.regions.keys():
        old, new = (model.regions[name].errors for model in (current, candidate))
        _, a, b = np.intersect1d(old[:, bands.TIME], new[:, bands.TIME], return_indices=True)
        misses = [
            (t[:, bands.FORECAST] - t[:, bands.ACTUAL]) * t[:, bands.CAPACITY] / old[a, bands.CAPACITY]
            for t in (old[a], new[b])
        ]
        parts.append(pd.DataFrame({"time": old[a, bands.TIME], "old": misses[0] ** 2, "new": misses[1] ** 2}))
    rows = pd.concat([pd.DataFrame({"time": [], "old": [], "new": []}), *parts]).query(
        "time >= @since", local_dict={"since": since}
    )
    if not len(rows):
        return np.nan, np.nan
    daily = rows.groupby((rows["time"] - since) // DAY).sum()
    return float(np.sqrt(daily["new"].sum() / daily["old"].sum())), float(
        (daily["new"] > daily["old"]).mean()
    )


def retrain(
    config: Config,
    store: Store,
    folder: Folder,
    current: Model,
    accept: bool,
    warnings: Warnings,
    client: Client,
) -> Model | None:
    """The new current model, or None if there is nothing new to train on or the candidate loses its trial."""
    calendar = Calendar(store.timezone)
    end = max(fit.next_day for fit in current.regions.values())
    cut = calendar.start(max(end - config.limits.trial_days, calendar.day(current.trained_until - 1) + 1))
    if cut >= calendar.start(end):
        log.info("no new days to retrain on")
        return None
    exclude = tuple(dict.fromkeys(config.train.exclude + current.settings.exclude))
    candidate = fit(store, replace(config.train, exclude=exclude), cut, client, folder.checkpoint)
    candidate = advance(store, candidate, None) or candidate
    ratio, lost = trial(current, candidate)
    worse = ratio > 1 + config.limits.worse_by and lost > 0.5
    promote = accept or not (worse or np.isnan(ratio))
    version = folder.publish(candidate, "train" if promote else "rejected", promote)
    verdict = (
        "has no unseen readings to be tried on"
        if np.isnan(ratio)
        else f"has {ratio:.2f} times the current model's RMSE on unseen days"
    )
    if promote:
        log.info("the retrained model, version %d, %s, and replaces it", version, verdict)
        return candidate
    warnings.add(
        "retrain-rejected",
        f"version {version} {verdict}; version {current.version} stays (see --accept-retrain)",
    )
    return None
