"""Whether a training fits in the workers' memory."""

from typing import NamedTuple

import numpy as np

from solarboost_dist.cluster.watch import WorkerInfo
from solarboost_dist.errors import SolarBoostError
from solarboost_dist.options.settings import Settings
from solarboost_dist.times import DAY

from .plan import RegionPlan

# Measured bytes: of a worker with its imports, and of working memory for each value of the chunk in hand
# and for each sampled row.
WORKER_BYTES = 450e6
VALUE_BYTES = 150
ROW_BYTES = 120
# The part of all steps that is daylight, with some to spare.
DAYLIGHT = 0.55


class _Needs(NamedTuple):
    """In bytes."""

    # For each thread, while it works on a chunk.
    per_thread: float
    # What the workers hold between them in any case, and in addition if they keep the features.
    held: float
    features: float


def fits_in_memory(regions: list[RegionPlan], settings: Settings, workers: list[WorkerInfo]) -> bool:
    """True if the features can stay in memory, False if each pass must read them again. Else it raises."""
    needs = _estimate(regions, settings)
    used, cached = min(len(workers), sum(len(region.chunks) for region in regions)), True
    for worker in workers:
        limit = worker["memory_limit"] or np.inf
        least = WORKER_BYTES + worker["nthreads"] * needs.per_thread + needs.held / used
        if least > 0.9 * limit:
            raise SolarBoostError(
                f"training needs about {least / 0.9 / 2**30:.2f} GiB on each of {used} workers, and worker "
                f"{worker['name']} has {limit / 2**30:.2f} GiB. Add workers or memory, use fewer threads, or "
                "lower the settings max_rows, chunk_days or modes"
            )
        cached &= least + needs.features / used < 0.7 * limit
    return bool(cached)


def _estimate(regions: list[RegionPlan], settings: Settings) -> _Needs:
    feature_set = regions[0].weather.feature_set
    per_day, features = DAY / feature_set.axis.step, len(feature_set.names)
    # Each of these has a value for each region. M is the length of the filter's state.
    steps = np.array(
        [len(r.reading_times()) * (DAYLIGHT if feature_set.uses_physics else 1) for r in regions]
    )
    patches = np.array([r.patch_count for r in regions])
    M = patches if settings.paper else np.minimum(patches, settings.modes)
    days = np.array([r.readings.day_count for r in regions])
    chunks = np.array([len(r.chunks) for r in regions])

    rows = steps @ patches
    sampled = (rows if settings.paper else min(rows, settings.max_rows)) * (ROW_BYTES + 3 * features)
    designs, shares = 12 * (steps @ M), 24 * (days @ patches)
    # A basis and a few M × M matrices for each chunk. The paper's surrogate needs them for each day.
    matrices = 8 * (M * (8 * M + patches)) @ (chunks + days * settings.paper)
    # The first chunk is a region's longest, and its halo adds a day.
    one_chunk = max(
        (len(r.chunks[0]) + 1) * (per_day * r.weather.patches.grid_count * VALUE_BYTES + 40 * m**2)
        for r, m in zip(regions, M)
    )
    # A kept row has a byte for each feature. The paper also keeps its unit output before and after a stage.
    kept = rows * (features + 8 * settings.paper) + 3 * len(feature_set.terms) * (steps @ M)
    return _Needs(one_chunk, sampled + designs + shares + matrices, kept)
