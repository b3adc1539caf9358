"""Retraining, and the trial that a new model must pass."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.saved_model.folder import ModelFolder
from solarboost_dist.saved_model.model import Model
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, Calendar
from solarboost_dist.training import fit
from solarboost_dist.updating import advance

from .config import Config
from .outcomes import Warnings

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)


class Trial(NamedTuple):
    """A candidate against the current model, on days that neither was trained on. NaN if there are none."""

    # The candidate's RMSE over the current model's.
    ratio: float
    # The part of the days on which the candidate was worse.
    days_lost: float


def trial(current: Model, candidate: Model) -> Trial:
    """Both have made these forecasts in `update`, each from its own capacities of the day before."""
    since = max(current.trained_until, candidate.trained_until)
    parts = [pd.DataFrame({"time": [], "old": [], "new": []})]
    for name in current.regions.keys() & candidate.regions.keys():
        old, new = (model.regions[name].errors for model in (current, candidate))
        times, in_old, in_new = np.intersect1d(old.time, new.time, return_indices=True)
        old, new = old[in_old], new[in_new]
        # Their registers may differ, so both errors are divided by the same one.
        squares = {
            key: ((e.forecast - e.actual) * e.register / old.register) ** 2
            for key, e in (("old", old), ("new", new))
        }
        parts.append(pd.DataFrame({"time": times, **squares})[times >= since])
    rows = pd.concat(parts)
    if not len(rows):
        return Trial(np.nan, np.nan)
    daily = rows.groupby((rows["time"] - since) // DAY).sum()
    return Trial(
        float(np.sqrt(daily["new"].sum() / daily["old"].sum())), float((daily["new"] > daily["old"]).mean())
    )


def retrain(
    config: Config,
    store: Store,
    folder: ModelFolder,
    current: Model,
    accept: bool,
    warnings: Warnings,
    client: Client,
) -> Model | None:
    """The new current model, or None if there is nothing new to train on or the candidate loses its trial."""
    calendar = Calendar(store.timezone)
    end = max(region.next_day for region in current.regions.values())
    cut = calendar.start(max(end - config.limits.trial_days, calendar.day(current.trained_until - 1) + 1))
    if cut >= calendar.start(end):
        log.info("no new days to retrain on")
        return None
    exclude = tuple(dict.fromkeys(config.train.exclude + current.settings.exclude))
    candidate = fit(store, replace(config.train, exclude=exclude), cut, client, folder.checkpoint, current)
    candidate = advance(store, candidate, None) or candidate
    ratio, days_lost = trial(current, candidate)
    worse = ratio > 1 + config.limits.worse_by and days_lost > 0.5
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
