"""Using a trained model: forecasts, and tables of what it has learned."""

from .prediction import predict
from .quantiles import checked_quantiles, quantile_columns
from .regions import BANDS, TOTAL, forecast, wants_total
from .tables import capacity, quality, quality_table

__all__ = [
    "BANDS",
    "TOTAL",
    "capacity",
    "checked_quantiles",
    "forecast",
    "predict",
    "quality",
    "quality_table",
    "quantile_columns",
    "wants_total",
]
