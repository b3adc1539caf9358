"""Jumps: large, sudden and lasting changes of a region's output that its register does not show.

The level is too stiff to follow them, so the trees would learn them as a trait of the season. Once a jump is
found, the level is moved there at once.
"""

from typing import NamedTuple

import numpy as np

from .energy import MAD_TO_SD, DailyEnergy

# A jump is measured on this many days with readings on each side. It must also hold, week by week, for
# up to twice as long: a change that comes back is an outage, which `readings` deals with.
SIDE_DAYS = 28
LEAST_JUMP = np.log(1.2)
# By how many standard errors a jump must stand out, over and above a steady trend.
LEAST_SCORE = 4.0
# A change of the register by at least this much may be listed up to so many days early or late.
LEAST_LISTED, MOST_DAYS_OFF = 0.08, 90


class _Jump(NamedTuple):
    # The position of its first day among the days with readings.
    position: int
    # The logarithm of its factor.
    size: float


def jumps(energy: DailyEnergy, register: np.ndarray) -> np.ndarray:
    """For each day, the factor by which the level jumps at its start: 1 on nearly all.

    `register` is each day's registered MW.
    """
    factors, days = np.ones(len(energy)), np.flatnonzero((energy.output > 0) & (energy.light > 0))
    # Below, all sizes are logarithms. Each jump that is found is taken out of `ratio`.
    ratio, weight = np.log(energy.output[days] / energy.light[days]), energy.light[days]
    listed = np.diff(np.log(register), prepend=np.log(register[:1]))
    # A change that is listed on the wrong day makes two jumps: one on the real day, and one back.
    for day in np.flatnonzero(np.abs(listed) >= LEAST_LISTED).tolist():
        if (real := _real_day(days, ratio, day, listed[day])) is not None:
            factors[[real, day]] *= np.exp([listed[day], -listed[day]])
            ratio = ratio - listed[day] * (days >= real) + listed[day] * (days >= day)
    while len(days) >= 2 * SIDE_DAYS and (jump := _clearest(days, ratio, weight)):
        day = _exact_day(days[jump.position], jump.size, listed)
        if factors[day] != 1:
            break
        factors[day] = np.exp(jump.size)
        ratio = ratio - jump.size * (days >= day)
    return factors


def _real_day(days: np.ndarray, ratio: np.ndarray, listed_day: int, size: float) -> int | None:
    """When the readings show a change that the register lists on `listed_day`; None if not on another day."""
    at = int(np.searchsorted(days, listed_day))
    before, after = ratio[:at][::-1] / size, ratio[at:] / size
    if late := _days_above(before, after):
        return int(days[at - late])
    if early := _days_above(-after, -before):
        return int(days[at + early])
    return None


def _days_above(side: np.ndarray, other: np.ndarray) -> int:
    """For how many days `side` stands 1 above `other` before it comes down to it; 0 unless that is clear.

    Both begin at a change of the register and lead away from it. They are in units of that change.
    """
    side, other = side[:MOST_DAYS_OFF], other[:SIDE_DAYS]
    if len(side) < 12 or len(other) < 7:
        return 0
    above = side - np.median(other)
    count = int(np.clip(above - 0.5, -1, 1).cumsum()[:-7].argmax()) + 1
    high, rest = above[:count], above[count : count + SIDE_DAYS]
    noise = MAD_TO_SD * np.median(np.abs(np.r_[high - 1, rest, other - np.median(other)]))
    least_gap = max(0.5, LEAST_SCORE * noise * np.sqrt(1 / count + 1 / len(rest)))
    clear = np.median(high) - np.median(rest) > least_gap
    return count if count >= 5 and clear and np.median(rest) < 0.5 < np.median(high) else 0


def _exact_day(day: int, size: float, listed: np.ndarray) -> int:
    """`day`, unless a change of the register within three days has itself caused the jump."""
    near = np.arange(max(day - 3, 1), day + 4)
    unexplained = np.abs(size + listed[near])
    return int(near[unexplained.argmin()] if unexplained.min() < abs(size) / 2 else day)


def _clearest(days: np.ndarray, ratio: np.ndarray, weight: np.ndarray) -> _Jump | None:
    """The jump in `ratio` that stands out most, if any is beyond doubt."""
    windows = np.lib.stride_tricks.sliding_window_view(ratio, 2 * SIDE_DAYS)
    before, after = np.median(windows[:, :SIDE_DAYS], axis=1), np.median(windows[:, SIDE_DAYS:], axis=1)
    best, found = LEAST_SCORE, None
    for i in np.flatnonzero(np.abs(after - before) >= LEAST_JUMP):
        at, size, window = int(i) + SIDE_DAYS, float(after[i] - before[i]), slice(i, i + 2 * SIDE_DAYS)
        # Scaled so that the days before the jump lie near -0.5, and those after it near 0.5.
        scaled = (ratio - before[i]) / size - 0.5
        # Across a long gap in the readings, the change of season would look like a jump.
        gap = np.diff(days[at - 7 : at + 7]).max() > 14
        if gap or not _stays_positive(scaled[at:]) or not _stays_positive(-scaled[:at][::-1]):
            continue
        if (score := _score(days[window], scaled[window], weight[window])) > best:
            best, found = score, _Jump(at, size)
    return found


def _stays_positive(daily: np.ndarray) -> bool:
    """Whether every week's median is above zero, over the first 2 × SIDE_DAYS values."""
    daily = daily[: 2 * SIDE_DAYS]
    weeks = [daily[start : start + 7] for start in range(0, len(daily) - 7, 7)] + [daily[-7:]]
    return bool(np.median(weeks, axis=1).min() > 0)


def _score(days: np.ndarray, scaled: np.ndarray, weight: np.ndarray) -> float:
    """The t statistic of a jump from -0.5 to 0.5, fitted beside a trend; 0 if the trend explains much of it.

    Outlying days are clipped, so that they neither make nor hide a jump.
    """
    ideal, root = np.repeat([-0.5, 0.5], SIDE_DAYS), np.sqrt(weight)
    reach = max(1.0, 3 * np.median(np.abs(scaled - ideal)))
    x = np.column_stack([ideal, np.ones(len(ideal)), days - days[0]]) * root[:, None]
    (height, *_), squares, *_ = np.linalg.lstsq(x, np.clip(scaled, ideal - reach, ideal + reach) * root)
    error = np.sqrt(squares.sum() / (len(x) - 3) * np.linalg.inv(x.T @ x)[0, 0])
    return float(height / max(error, 1e-9)) if height > 0.6 else 0.0
