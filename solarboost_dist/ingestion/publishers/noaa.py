"""NOAA's GFS and HRRR, by the names of ecCodes and of wgrib2."""

from .publisher import Publisher

PUBLISHER = Publisher(
    "NOAA",
    variables={
        "irradiance": ["dswrf", "sdswrf", "DSWRF_surface"],
        "diffuse_irradiance": ["vddsf"],
        "temperature": ["TMP_2maboveground"],
        "cloud_cover": ["tcdc", "TCDC_entireatmosphere"],
    },
    net_radiation=["nswrs", "snswrf"],
)
