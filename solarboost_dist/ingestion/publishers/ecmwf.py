"""ECMWF: its forecasts and ERA5, in GRIB and NetCDF."""

from .publisher import Publisher

PUBLISHER = Publisher(
    "ECMWF",
    variables={
        "irradiance": ["ssrd", "msdwswrf", "avg_sdswrf"],
        "direct_irradiance": ["fdir"],
        "temperature": ["t2m", "2t"],
        "cloud_cover": ["tcc"],
        "humidity": ["r2", "2r"],
        "wind_speed": ["si10", "10si"],
    },
    net_radiation=["ssr", "msnswrf", "avg_snswrf"],
)
