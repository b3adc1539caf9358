"""What a weather value stands for: an instant, a mean or a sum, and over which interval."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from solarboost_dist.store import NO_RUN
from solarboost_dist.times import DAY, HOUR, commonest_step

# Stands for a time that a file does not give.
UNKNOWN = np.iinfo(np.int64).min
# GFS and its relatives restart their running means this often.
RESTART = 6 * HOUR
# The part of each kind of mean that lies before its stamp.
BEFORE_STAMP = {"mean-start": 0.0, "mean-centre": 0.5, "mean-end": 1.0}
DESCRIPTIONS = {
    "instant": "instants",
    "mean-start": "means from the stamp on",
    "mean-centre": "means around the stamp",
    "mean-end": "means up to the stamp",
    "running-mean": "running means that restart at fixed hours",
    "mean-since-run": "means since the run began",
    "accumulated": "sums since the run began",
    "daily-accumulated": "sums since midnight UTC",
}


class Convention(NamedTuple):
    """What a variable's values stand for."""

    # A key of DESCRIPTIONS, or "stated" if the file gives each interval.
    kind: str
    # The seconds that a mean covers, or after which a running mean restarts; None to go by the times.
    period: int | None = None
    # How this is known, for the log.
    why: str = ""


def intervals(records: pd.DataFrame, kind: str, period: int | None) -> pd.DataFrame:
    """The records that give a sample, with the columns `origin`, `start`, `end` and `previous` added.

    `records` has `run`, `valid` and perhaps `stated`, and is sorted by the first two. A record's value covers
    `origin` to `end`. If the record before it has the same origin, that one is `previous` (else -1), and the
    difference of the two covers `start` to `end`.
    """
    valid, run = records["valid"].to_numpy(), records["run"].to_numpy()
    origin, end = _covered(records, kind, period)
    chained = np.r_[False, (run[1:] == run[:-1]) & (origin[1:] == origin[:-1])]
    out = records.assign(
        origin=origin,
        end=end,
        start=np.where(chained, np.r_[0, end[:-1]], origin),
        previous=np.where(chained, np.r_[-1, records.index[:-1]], -1),
    )
    if kind == "instant":
        return out
    length = out["end"] - out["start"]
    usable = (length > 0) & (length <= DAY) & ((out["start"] >= run) | (run == NO_RUN))
    if kind in ("daily-accumulated", "running-mean") and (step := commonest_step(valid[run == NO_RUN])):
        # A record without its previous one covers many hours. It would replace an earlier file's finer
        # values.
        usable &= chained | (length <= step)
    if chained.any():  # Likewise: a download of ERA5-Land begins with the whole sum of the day before.
        usable &= length <= max(RESTART, length[chained].max())
    return out[usable]


def are_centred(stamps: np.ndarray) -> bool:
    """Whether they stand at half past, in the middle of their steps, as MERRA-2's do."""
    step = commonest_step(stamps) or 0
    return step > 0 and step // 2 % HOUR == HOUR // 2 and bool((stamps % step == step // 2).all())


def _covered(records: pd.DataFrame, kind: str, period: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Each record's `origin` and `end`."""
    valid, run = records["valid"].to_numpy(), records["run"].to_numpy()
    if kind == "stated":
        return np.where(records["stated"] == UNKNOWN, valid, records["stated"]), valid
    if kind == "instant":
        return valid, valid
    if kind in BEFORE_STAMP:
        length = period or _mean_lengths(valid, run, ends_at_stamp=kind == "mean-end")
        origin = valid - np.rint(length * BEFORE_STAMP[kind]).astype(np.int64)
        return origin, origin + length
    if kind in ("accumulated", "mean-since-run"):
        # Without runs, the sum began at some earlier time, and only differences are known.
        return np.where(run == NO_RUN, valid[0], run), valid
    cycle = DAY if kind == "daily-accumulated" else period or RESTART
    return run + (valid - run - 1) // cycle * cycle, valid


def _mean_lengths(valid: np.ndarray, run: np.ndarray, ends_at_stamp: bool) -> np.ndarray:
    """The seconds that each mean covers: the gap to the record before it, or else to the one after it.

    Gaps may lengthen along a run. But a long gap between shorter ones is missing data, and not a step.
    """
    # Each record's gap to its neighbours within its run; 0 if it has none there.
    before = np.where(np.r_[False, run[1:] == run[:-1]], np.diff(valid, prepend=0), 0)
    after = np.r_[before[1:], 0]
    own, other = (before, after) if ends_at_stamp else (after, before)
    beyond = np.r_[0, before[:-1]] if ends_at_stamp else np.r_[after[1:], 0]
    last_of_run = (run != NO_RUN) & (after == 0)
    regular = (own > 0) & (own <= RESTART) & ((own <= np.maximum(other, beyond)) | last_of_run)
    usual = int(pd.Series(before[before > 0]).mode().iloc[0]) if before.any() else HOUR
    longest = max(usual, np.max(own[regular], initial=0))
    return np.where(regular, own, np.minimum(np.where(other > 0, other, usual), longest))


def means(rows: pd.DataFrame, values: np.ndarray, earlier: np.ndarray, amount: bool) -> np.ndarray:
    """The mean over each row's `start` to `end`, from its `values` and its previous record's (`earlier`).

    Both are row × point. `amount` says that they are sums, and not means.
    """
    origin, start, end = (rows[name].to_numpy()[:, None] for name in ("origin", "start", "end"))
    earlier = np.where(start > origin, earlier, 0)
    if amount:
        return np.asarray((values - earlier) / (end - start))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(
            start > origin, (values * (end - origin) - earlier * (start - origin)) / (end - start), values
        )
