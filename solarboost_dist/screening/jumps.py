"""Large, abrupt and lasting changes of a region's output that its register does not show.

The level is too stiff for them. Left alone, the trees would learn them as a trait of the season.
"""

import numpy as np

# A step is measured on this many days with readings on each side. It must also hold, week by week, for
# up to twice as long: a change that comes back is an outage, and the screening's business.
SIDE_DAYS = 28
LEAST_STEP = np.log(1.2)
# Standard errors by which a step must stand out, over and above a steady trend.
LEAST_SCORE = 4.0
# A jump in the register of this size may be out of time by up to this many days.
LEAST_LISTED, LATEST_DAYS = 0.08, 90


def jumps(energy: np.ndarray, register: np.ndarray) -> np.ndarray:
    """For each day, the factor by which the level steps at its start: 1 on nearly all.

    `energy` is the screening's day × (output, reference), and `register` each day's capacity.
    """
    out, days = np.ones(len(energy)), np.flatnonzero((energy > 0).all(axis=1))
    ratio, weight = np.log(energy[days, 0] / energy[days, 1]), energy[days, 1]
    listed = np.diff(np.log(register), prepend=np.log(register[:1]))
    for day in np.flatnonzero(np.abs(listed) >= LEAST_LISTED):
        at, size = int(np.searchsorted(days, day)), listed[day]
        late, early = (
            _overrun(ratio[:at][::-1] / size, ratio[at:] / size),
            _overrun(-ratio[at:] / size, -ratio[:at][::-1] / size),
        )
        if late or early:
            real = days[at - late] if late else days[at + early]
            out[[real, day]] *= np.exp([size, -size])
            ratio = ratio - size * (days >= real) + size * (days >= day)
    while len(days) >= 2 * SIDE_DAYS and (found := _clearest(days, ratio, weight)):
        at, size = found
        near = np.arange(max(days[at] - 3, 1), days[at] + 4)
        # A register that jumps by itself makes a step too, and tells its day exactly.
        left = np.abs(size + listed[near])
        day = near[left.argmin()] if left.min() < abs(size) / 2 else days[at]
        if out[day] != 1:
            break
        out[day] = np.exp(size)
        ratio = ratio - size * (days >= day)
    return out


def _overrun(side: np.ndarray, other: np.ndarray) -> int:
    """For how many days `side` stands 1 above `other` before it comes down to it; 0 unless that is clear.

    Both run away from a jump in the register, in units of that jump.
    """
    side, other = side[:LATEST_DAYS], other[:SIDE_DAYS]
    if len(side) < 12 or len(other) < 7:
        return 0
    above = side - np.median(other)
    count = int(np.clip(above - 0.5, -1, 1).cumsum()[:-7].argmax()) + 1
    run, rest = above[:count], above[count : count + SIDE_DAYS]
    noise = 1.4826 * np.median(np.abs(np.r_[run - 1, rest, other - np.median(other)]))
    clear = np.median(run) - np.median(rest) > max(
        0.5, LEAST_SCORE * noise * np.sqrt(1 / count + 1 / len(rest))
    )
    return count if count >= 5 and clear and np.median(rest) < 0.5 < np.median(run) else 0


def _clearest(days: np.ndarray, ratio: np.ndarray, weight: np.ndarray) -> tuple[int, float] | None:
    """The position and size of the best step in the logarithms `ratio`, if any is beyond doubt."""
    y = np.lib.stride_tricks.sliding_window_view(ratio, 2 * SIDE_DAYS)
    before, after = np.median(y[:, :SIDE_DAYS], axis=1), np.median(y[:, SIDE_DAYS:], axis=1)
    best, found = LEAST_SCORE, None
    for i in np.flatnonzero(np.abs(after - before) >= LEAST_STEP):
        at, size, window = int(i) + SIDE_DAYS, float(after[i] - before[i]), slice(i, i + 2 * SIDE_DAYS)
        beyond = (ratio - before[i]) / size - 0.5
        # Across a long gap, the season itself is a step.
        if np.diff(days[at - 7 : at + 7]).max() > 14 or not (
            _holds(beyond[at:]) and _holds(-beyond[:at][::-1])
        ):
            continue
        if (score := _score(days[window], beyond[window], weight[window])) > best:
            best, found = score, (at, size)
    return found


def _holds(beyond: np.ndarray) -> bool:
    beyond = beyond[: 2 * SIDE_DAYS]
    weeks = [beyond[start : start + 7] for start in range(0, len(beyond) - 7, 7)] + [beyond[-7:]]
    return bool(np.median(weeks, axis=1).min() > 0)


def _score(days: np.ndarray, beyond: np.ndarray, weight: np.ndarray) -> float:
    """The t statistic of a step from -0.5 to 0.5 beside a trend; 0 if the trend explains much of it.

    Stray days are drawn in, so that they neither make nor hide a step.
    """
    step, root = np.repeat([-0.5, 0.5], SIDE_DAYS), np.sqrt(weight)
    reach = max(1.0, 3 * np.median(np.abs(beyond - step)))
    x = np.column_stack([step, np.ones(len(step)), days - days[0]]) * root[:, None]
    fitted, squares = np.linalg.lstsq(x, np.clip(beyond, step - reach, step + reach) * root)[:2]
    error = np.sqrt(squares.sum() / (len(x) - 3) * np.linalg.inv(x.T @ x)[0, 0])
    return float(fitted[0] / max(error, 1e-9)) if fitted[0] > 0.6 else 0.0
