"""ECMWF: its forecasts and ERA5, in GRIB, NetCDF and tables."""

from .publisher import Column, Head, Layout, Publisher

SUMS = {name: Column(name, joules=True) for name in ("ssrd", "fdir")}


def layout(head: Head) -> Layout | None:
    """Radiation ends at its stamp. A `valid_time` is as ECMWF wrote it, in UTC."""
    return (
        Layout("mean-end", "instant", "UTC" if head.has("valid_time") else None, SUMS)
        if head.has_irradiance("ssrd")
        else None
    )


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
    layout=layout,
)
