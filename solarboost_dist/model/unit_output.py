"""The function f, as a trained model holds it."""

from dataclasses import dataclass

import numpy as np

from solarboost_dist.features import Features

from . import trees
from .tree_format import Forest


@dataclass(frozen=True)
class UnitOutput:
    """Output per unit of capacity: a physical start plus trees."""

    # The weight of each of `FeatureSet.terms` in the physical start.
    weights: np.ndarray
    # Its trees split on the features themselves, and not on their codes.
    forest: Forest

    def __call__(self, features: Features) -> np.ndarray:
        """f at each active step and patch. It may be slightly negative."""
        learned = trees.evaluate(self.forest, features.matrix())
        return np.asarray(features.physical_start(self.weights) + features.shade * learned)
