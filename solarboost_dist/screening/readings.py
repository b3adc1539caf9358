"""Which readings to believe. Each day is judged by itself and by the days before it.

That makes the verdicts the same in training and in `update`, however the days are batched.
"""

from typing import NamedTuple

import numpy as np

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.times import instant

REASONS = (
    "",
    "excluded by the user",
    "frozen meter",
    "placeholder zero",
    "spike",
    "power jumps by a factor of ten or more",
    "low output (curtailment, outage or snow)",
    "capacity jumps by a power of ten",
)
EXCLUDED, FROZEN, ZERO, SPIKE, UNIT, LOW, REGISTER = range(1, 8)
FROZEN_HOURS = 3
MEMORY_DAYS = 30
# A day loses weight from this many robust standard deviations below its expected energy.
LOW_SCORE = 3.0


class Verdict(NamedTuple):
    # For each step.
    weight: np.ndarray
    reason: np.ndarray
    # day × (output, reference): the sums over believed steps, which later days are judged against.
    energy: np.ndarray


def typical_ratio(y: np.ndarray, reference: np.ndarray, day: np.ndarray) -> float:
    """The median over days of output per reference; 0 if nothing was produced."""
    output, light = np.bincount(day, y), np.bincount(day, reference)
    good = (output > 0) & (light > 0)
    return float(np.median(output[good] / light[good])) if good.any() else 0.0


def screen(
    power: np.ndarray,
    y: np.ndarray,
    reference: np.ndarray,
    excluded: np.ndarray,
    edges: np.ndarray,
    per_hour: float,
    ratio: float,
    history: np.ndarray,
) -> Verdict:
    """Judge daylight readings, which `edges` divides into days.

    `y` is `power` over capacity, `reference` the irradiance on the panels in kW/m², `ratio` their
    long-run ratio, and `history` the `Verdict.energy` of the days before.
    """
    reason = np.where(excluded, EXCLUDED, 0).astype(np.int8)
    weight = np.ones(len(y))
    energy = np.concatenate([history, np.zeros((len(edges) - 1, 2))])
    for number, (a, b) in enumerate(zip(edges, edges[1:]), len(history)):
        if a == b:
            continue
        past = energy[max(0, number - 3 * MEMORY_DAYS) : number]
        past = past[past[:, 1] > 0][-MEMORY_DAYS:]
        usual = _weighted_median(past[:, 0] / past[:, 1], past[:, 1]) if len(past) >= 7 else ratio
        usual = max(usual, 0.2 * ratio)
        expected, flags = usual * reference[a:b], reason[a:b]
        _flag_steps(flags, power[a:b], y[a:b], expected, max(ratio, usual, 0.85), per_hour)
        believed = flags == 0
        output, light = y[a:b][believed].sum(), reference[a:b][believed].sum()
        if output < 0.15 * usual * light and expected[believed].max(initial=0) > 0.05:
            flags[believed] = UNIT if output < 0.003 * usual * light else LOW
            weight[a:b] = 0
        elif light > 0:
            energy[number] = output, light
            if len(past) >= 7:
                # Errors grow more slowly than the day's energy: dull days are relatively noisier.
                scores = (past[:, 0] - usual * past[:, 1]) / np.sqrt(past[:, 1])
                spread = max(1.4826 * np.median(np.abs(scores)), 0.05 * usual * np.sqrt(light))
                score = (usual * light - output) / np.sqrt(light) / spread
                if score > LOW_SCORE:
                    flags[believed] = LOW
                    weight[a:b] = 0.5 * (LOW_SCORE / score) ** 6
    weight[(reason != 0) & (reason != LOW)] = 0
    return Verdict(weight, reason, energy[len(history) :])


def _flag_steps(
    flags: np.ndarray, power: np.ndarray, y: np.ndarray, expected: np.ndarray, peak: float, per_hour: float
) -> None:
    def mark(where: np.ndarray | slice, reason: int) -> None:
        flags[where] = np.where(flags[where] == 0, reason, flags[where])

    bounds = np.r_[0, np.flatnonzero(np.diff(power)) + 1, len(power)]
    for run in np.flatnonzero(np.diff(bounds) >= max(3, FROZEN_HOURS * per_hour)):
        span = slice(bounds[run], bounds[run + 1])
        # A level line is only suspect if the light changed meanwhile.
        if power[span.start] != 0 and np.ptp(expected[span]) > 0.03:
            mark(span, FROZEN)
    if ((power == 0) & (expected > 0.05)).any():
        mark((power == 0) & (expected > 0.005), ZERO)
    bright = expected >= 0.5 * expected.max()
    if np.median(y[bright]) > max(4.5 * np.median(expected[bright]), 0.25 * peak) and (
        y.max() > 1.3 * peak or np.median(y[bright]) > 7 * np.median(expected[bright])
    ):
        mark(slice(None), UNIT)
    excess = y - expected
    padded = np.pad(excess, 2, "reflect" if len(y) > 2 else "edge")
    around = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)
    mark((y > 1.5 * peak) | (y < -0.1 * peak) | (np.minimum(excess - around, excess) > 0.35 * peak), SPIKE)


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def runs(times: np.ndarray, step: int, reason: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Flagged stretches as rows of (start, end, reason, weight)."""
    if not len(times):
        return np.empty((0, 4))
    breaks = (np.diff(reason) != 0) | (np.diff(weight) != 0) | (np.diff(times) != step)
    first, last = np.flatnonzero(np.r_[True, breaks]), np.flatnonzero(np.r_[breaks, True])
    rows = np.column_stack([times[first], times[last] + step, reason[first], weight[first]])
    return np.asarray(rows[reason[first] != 0])


def exclusions(periods: tuple[str, ...], tz: str, regions: list[str]) -> dict[str, list[tuple[int, int]]]:
    """Parse FROM/TO or FROM/TO/REGION into each region's excluded intervals."""
    out: dict[str, list[tuple[int, int]]] = {name: [] for name in regions}
    for period in periods:
        parts = period.split("/", 2)
        if len(parts) < 2 or instant(parts[0], tz) >= instant(parts[1], tz):
            raise SolarBoostError(
                f"cannot exclude {period!r}: write FROM/TO or FROM/TO/REGION, "
                "with TO exclusive and after FROM"
            )
        if parts[2:] and parts[2] not in out:
            raise SolarBoostError(f"cannot exclude {period!r}: the store has no region {parts[2]!r}")
        for name in parts[2:] or regions:
            out[name].append((instant(parts[0], tz), instant(parts[1], tz)))
    return out


def inside(times: np.ndarray, intervals: list[tuple[int, int]]) -> np.ndarray:
    out = np.zeros(len(times), bool)
    for start, end in intervals:
        out |= (times >= start) & (times < end)
    return out
