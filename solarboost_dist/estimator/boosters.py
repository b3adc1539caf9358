"""A model's trees as XGBoost's users know them: a booster, and its features' importances."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.saved_model import Model

if TYPE_CHECKING:
    import xgboost


def booster_of(model: Model) -> xgboost.Booster:
    import xgboost

    if not (forest := model.unit_output.forest):
        raise SolarBoostError("the model has no trees: it is the physical start alone")
    booster = xgboost.Booster(model_file=bytearray(forest))
    booster.feature_names = _feature_names(model)
    return booster


def importances_of(model: Model) -> pd.Series:
    """Shares of the total gain, the largest first."""
    names = _feature_names(model)
    gains = booster_of(model).get_score(importance_type="total_gain") if model.rounds else {}
    gain = np.array([gains.get(name, 0) for name in names], float)
    shares = pd.Series(gain / (gain.sum() or 1), pd.Index(names, name="feature"), name="importance")
    return shares.sort_values(ascending=False, kind="stable")


def _feature_names(model: Model) -> list[str]:
    """XGBoost refuses some characters, and a name twice. A variable may be named like a derived feature."""
    found: list[str] = []
    for name in (name.translate(str.maketrans("[]<", "()_")) for name in model.feature_set.names):
        while name in found:
            name += "_derived"
        found.append(name)
    return found
