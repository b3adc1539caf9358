"""A few inputs and their outputs, saved with a model, that show whether the libraries still compute it.

The features and the trees are checked apart. Checked together, a rounding difference in a feature could
cross a split, and refuse a sound installation.
"""

from __future__ import annotations

from typing import TypedDict

import numpy as np

from solarboost_dist import __version__
from solarboost_dist.errors import SolarBoostError
from solarboost_dist.features import IRRADIANCE, Recipe, Site
from solarboost_dist.features.derivation import derive
from solarboost_dist.model import trees
from solarboost_dist.times import DAY, HOUR

# The made-up weather is for noon UTC on 2024-06-01, at this latitude and longitude.
NOON = 19875 * DAY + 12 * HOUR
PLACE = (36.0, 20.0)
TREE_ROWS = 16
# Far above the rounding of single precision, and far below what would show in a forecast.
TOLERANCE = 1e-3


class Probe(TypedDict):
    """As saved in model.json."""

    # The libraries that computed it, for the error message.
    libraries: str
    # time × variable at one grid, around one step, and that step's features and physical start.
    weather: list[list[float]]
    features_and_start: list[float]
    # row × feature, and the sum of the trees for each row.
    rows: list[list[float]]
    sums: list[float]


def taken(recipe: Recipe, start: np.ndarray, forest: bytes) -> Probe:
    """The trees' sums are found without XGBoost, so they are right whichever release is installed."""
    rng = np.random.default_rng(0)
    weather = rng.integers(5, 30, (2 * recipe.halo + 1, len(recipe.variables))).astype(np.float32)
    if recipe.solar:
        weather[:, recipe.variables.index(IRRADIANCE)] += 500
    # On a split and just below it, so that rows take both sides, and "less than" is checked too.
    splits = [
        rng.choice(t if len(t) else [0], TREE_ROWS) for t in trees.thresholds(forest, len(recipe.names))
    ]
    rows = np.column_stack(splits).astype(np.float32).clip(-1e30, 1e30)
    rows -= (np.abs(rows) * 1e-3 + 1e-6) * rng.integers(0, 2, rows.shape)
    return {
        "libraries": _libraries(),
        "weather": weather.tolist(),
        "features_and_start": _features_and_start(recipe, start, weather).tolist(),
        "rows": rows.tolist(),
        "sums": trees.walk(forest, rows).tolist(),
    }


def verify(name: str, saved: Probe | None, recipe: Recipe, start: np.ndarray, forest: bytes) -> None:
    """Raise unless this installation reproduces the probe. A model saved without one gets one now."""
    from xgboost.core import XGBoostError

    probe = saved or taken(recipe, start, forest)
    features = _features_and_start(recipe, start, np.array(probe["weather"], np.float32))
    try:
        sums = trees.evaluate(forest, np.array(probe["rows"], np.float32))
    except XGBoostError:
        sums = np.full(len(probe["sums"]), np.nan)
    for part, found, wanted in (
        ("features", features, probe["features_and_start"]),
        ("trees", sums, probe["sums"]),
    ):
        if len(found) != len(wanted) or not np.allclose(found, wanted, TOLERANCE, TOLERANCE):
            other = saved and saved["libraries"] != _libraries()
            advice = f"install what saved it ({probe['libraries']}), " if other else ""
            raise SolarBoostError(
                f"{name}: the model's {part} do not give their known outputs with {_libraries()}, "
                f"so it would forecast wrongly; {advice}restore it from a backup, or train again"
            )


def _features_and_start(recipe: Recipe, start: np.ndarray, weather: np.ndarray) -> np.ndarray:
    site = Site.of(np.zeros(1, int), np.array([PLACE]) if recipe.located else None, None)
    step = recipe.axis.index(NOON - recipe.axis.step // 2)
    times = recipe.axis.times(step - recipe.halo, step + recipe.halo + 1)
    inputs = derive(recipe, site, times, weather[:, None])
    return np.r_[inputs.matrix().ravel(), inputs.start(start).ravel()]


def _libraries() -> str:
    import xgboost

    return f"solarboost-dist {__version__}, xgboost {xgboost.__version__} and numpy {np.__version__}"
