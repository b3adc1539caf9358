"""What a weather source forecasts of a province's sky, with errors of its own.

The errors are fields like the weather itself, so they do not average away over a region or a few hours.
Sources are numbered from 0, the main one. All times are mid-interval, in seconds since 1970.
"""

import numpy as np

from solarboost_dist.features import solar
from solarboost_dist.times import DAY

from . import province
from .province import FORESEEN, MISSED, TEMPERATURE_ERROR, WARMTH, Scale, Sky

# A run starts from an imperfect picture of the weather, as if it were already this many days old.
HEAD_START = 1.0


def _own(scale: Scale, source: int) -> Scale:
    """A field of the same size, which is independent of the true one and of other sources'."""
    return scale._replace(key=scale.key + 1_000_000 * (source + 1))


def plain(sky: Sky, source: int, seconds: np.ndarray, at: np.ndarray) -> np.ndarray:
    """time × grid × variable, from a further source without runs. It errs as much as `Sky.render`."""
    cloud = province.foreseen_cloud(*(sky.field(scale, seconds, at) for scale in FORESEEN))
    cloud += province.missed_cloud(*(sky.field(scale, seconds, at) for scale in MISSED))
    error = province.missed_cloud(*(sky.field(_own(scale, source), seconds, at) for scale in MISSED))
    cover = province.cover_of(cloud + error)
    air = sky.air(seconds, at, sky.field(WARMTH, seconds, at), cover)
    air += sky.field(_own(TEMPERATURE_ERROR, source), seconds, at)
    return province.variables(solar.sun(seconds, at), cover, air)


def of_runs(sky: Sky, source: int, seconds: np.ndarray, runs: np.ndarray, at: np.ndarray) -> np.ndarray:
    """row × grid × variable, where each row has a time in `seconds` and its run's start in `runs`.

    As the lead grows, each true field gives way to one that the run makes up. The variance stays the same.
    """
    times, row = np.unique(seconds, return_inverse=True)
    age = ((seconds - runs) / DAY + HEAD_START).astype(np.float32)[:, None]

    def forecast(scale: Scale) -> np.ndarray:
        correlation = np.exp(-((age / scale.days) ** 2))
        true, made_up = sky.field(scale, times, at)[row], sky.field(_own(scale, source), seconds, at, runs)
        return np.asarray(correlation * true + np.sqrt(1 - correlation**2) * made_up)

    cloud = province.foreseen_cloud(*map(forecast, FORESEEN)) + province.missed_cloud(*map(forecast, MISSED))
    cover = province.cover_of(cloud)
    air = sky.air(seconds, at, forecast(WARMTH), cover)
    air += sky.field(_own(TEMPERATURE_ERROR, source), seconds, at, runs)
    return province.variables(solar.sun(seconds, at), cover, air)
