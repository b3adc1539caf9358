"""What the model sees of the weather: the trees' features and the physical terms. Arrays in, arrays out."""

from .derivation import Features, derive
from .feature_set import IRRADIANCE, PANEL_TERM, FeatureSet
from .patches import Patches, group_means, neighbourhoods

__all__ = [
    "IRRADIANCE",
    "PANEL_TERM",
    "FeatureSet",
    "Features",
    "Patches",
    "derive",
    "group_means",
    "neighbourhoods",
]
