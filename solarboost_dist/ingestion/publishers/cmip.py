"""The short names of CMIP and CORDEX, which many other NetCDF files follow."""

from .publisher import Publisher

PUBLISHER = Publisher(
    "CMIP",
    variables={
        "irradiance": ["rsds"],
        "temperature": ["tas"],
        "cloud_cover": ["clt"],
        "humidity": ["hurs"],
        "wind_speed": ["sfcWind"],
    },
)
