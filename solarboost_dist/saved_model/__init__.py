"""A trained model: its records in memory, its files, and its numbered versions."""

from .folder import ModelFolder
from .model import Model
from .region import DayRecords, ModelGrids, RegionModel, thinned_anchors
from .versions import Versions

__all__ = ["DayRecords", "Model", "ModelFolder", "ModelGrids", "RegionModel", "Versions", "thinned_anchors"]
