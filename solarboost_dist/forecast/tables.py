"""What a model has learned and what it has masked, as tables."""

import numpy as np
import pandas as pd

from solarboost_dist.model import bands
from solarboost_dist.saved_model.folder import Folder
from solarboost_dist.saved_model.model import Model, RegionFit
from solarboost_dist.screening.readings import REASONS
from solarboost_dist.storage import PathLike
from solarboost_dist.times import stamps

from .prediction import long_by_grid, normalised

# How much a share differs from its neighbours', as a part of it, in ways that the basis cannot show.
LUMPINESS = 0.5


def capacity(model: PathLike, *, version: int | None = None) -> pd.DataFrame:
    """The learned capacities: `time, region, grid, share, capacity, share_sd` for each block and grid.

    `capacity` is in MW, and sums to the register times the learned level. `share_sd` is the
    share's standard deviation.
    """
    return capacity_table(Folder(model).load(version, to_forecast=False))


def capacity_table(model: Model) -> pd.DataFrame:
    tables = []
    for name, fit in model.regions.items():
        index = stamps(model.calendar(name).starts(np.arange(fit.first_day, fit.next_day)), model.timezone)
        share = fit.by_grid(normalised(fit.shares))
        columns = {"share": share, "capacity": share * (fit.level * fit.register)[:, None]}
        tables.append(long_by_grid(index, fit, columns | {"share_sd": share_deviation(model, fit)}))
    return pd.concat(tables, ignore_index=True)


def share_deviation(model: Model, fit: RegionFit, blocks: slice = slice(None)) -> np.ndarray:
    """block × grid: the filter's own uncertainty, plus the detail that its basis leaves out."""
    errors = (
        fit.errors if len(fit.errors) else np.concatenate([other.errors for other in model.regions.values()])
    )
    filtered = fit.by_grid(fit.spread[blocks]) ** 2 * bands.noise_variance(errors)
    unresolved = 1 - fit.basis.shape[1] / len(fit.grids)
    return np.minimum(
        np.sqrt(filtered + unresolved * (LUMPINESS * fit.by_grid(fit.shares[blocks])) ** 2), 0.5
    )


def quality(model: PathLike, *, version: int | None = None) -> pd.DataFrame:
    """What was masked or given little weight: `region, start, end, reason, weight`."""
    return quality_table(Folder(model).load(version, to_forecast=False))


def quality_table(model: Model) -> pd.DataFrame:
    fits = model.regions.values()
    start, end, reason, weight = np.concatenate([fit.flagged for fit in fits]).T
    return pd.DataFrame(
        {
            "region": [fit.name for fit in fits for _ in fit.flagged],
            "start": stamps(start, model.timezone),
            "end": stamps(end, model.timezone),
            "reason": [REASONS[int(code)] for code in reason],
            "weight": weight.round(3),
        }
    )
