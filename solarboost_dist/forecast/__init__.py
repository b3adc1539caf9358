"""Using a trained model: forecasts, capacities, and the daily update."""

from .predict import TOTAL, forecast, predict
from .tables import capacity, capacity_table, quality, quality_table
from .update import advance, update

__all__ = [
    "TOTAL",
    "advance",
    "capacity",
    "capacity_table",
    "forecast",
    "predict",
    "quality",
    "quality_table",
    "update",
]
