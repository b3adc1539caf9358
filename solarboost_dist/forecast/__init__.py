"""Using a trained model: forecasts, capacities, and the daily update."""

from .prediction import TOTAL, forecast, predict, wants_total
from .tables import capacity, capacity_table, quality, quality_table
from .updating import advance, update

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
    "wants_total",
]
