"""How many trees to grow, in which stages, and on how many rows."""

import math

import numpy as np

from solarboost_dist.options.settings import Settings

STAGE_TREES = 25
USUAL_STAGES = 4
MOST_STAGES = 16
# A stage must cut the held-out mean square by this much for the pilot to go on past USUAL_STAGES.
WORTHWHILE = 0.03
# Fewer stages need a lead of this many standard errors over the days.
CLEAR_LEAD = 2.5
# Cells drawn for each step before steps themselves are sampled.
LEAST_WIDTH = 12


def stage_sizes(rounds: int, settings: Settings) -> list[int]:
    if settings.rounds is None:
        return [STAGE_TREES] * (rounds // STAGE_TREES)
    count = min(rounds, max(USUAL_STAGES, math.ceil(rounds / (50 if settings.paper else 100))))
    return [(rounds + stage) // count for stage in range(count)]


def chosen_stages(daily: np.ndarray) -> int | None:
    """From stage × held-out day squared errors (row 0 is before any tree); None to grow another."""
    grown = len(daily) - 1
    if grown < USUAL_STAGES:
        return None
    totals, days = daily.sum(axis=1), daily.shape[1]
    if days and grown < MOST_STAGES and totals[-1] < (1 - WORTHWHILE) * totals[-2]:
        return None
    for stages in sorted(range(1, grown), key=lambda s: totals[s]) if days >= 10 else []:
        lead = daily[-1] - daily[stages]
        if lead.mean() > CLEAR_LEAD * lead.std(ddof=1) / np.sqrt(days):
            return stages
    return grown


def sampling(steps: np.ndarray, cells: np.ndarray, max_rows: float) -> tuple[float, int]:
    """The fraction of steps and the cells per step that keep a stage within `max_rows`.

    Readings carry the information and neighbouring cells repeat each other, so cells go first.
    """
    widths = np.arange(min(LEAST_WIDTH, cells.max()), cells.max() + 1)
    rows = np.minimum(cells, widths[:, None]) @ steps
    best = max(int(np.searchsorted(rows, max_rows, "right")) - 1, 0)
    return float(min(1.0, max_rows / rows[best])), int(widths[best])
