"""Output of the Weather Research and Forecasting model."""

from .publisher import Publisher

PUBLISHER = Publisher(
    "WRF",
    variables={"irradiance": ["SWDOWN"], "temperature": ["T2"]},
)
