"""Using a trained model: forecasts, and tables of what it has learned."""

from .prediction import predict
from .regions import BANDS, TOTAL, forecast, wants_total
from .tables import capacity, quality, quality_table

__all__ = ["BANDS", "TOTAL", "capacity", "forecast", "predict", "quality", "quality_table", "wants_total"]
