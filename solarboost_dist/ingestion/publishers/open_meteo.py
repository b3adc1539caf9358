"""Open-Meteo's forecast and archive services."""

from .publisher import Publisher

PUBLISHER = Publisher(
    "Open-Meteo",
    variables={
        "irradiance": ["shortwave_radiation"],
        "direct_irradiance": ["direct_radiation"],
        "diffuse_irradiance": ["diffuse_radiation"],
        "temperature": ["temperature_2m"],
        "humidity": ["relative_humidity_2m"],
        "wind_speed": ["wind_speed_10m"],
    },
)
