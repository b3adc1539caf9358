"""NASA's MERRA-2."""

from .publisher import Publisher

PUBLISHER = Publisher(
    "NASA",
    variables={"irradiance": ["SWGDN"], "cloud_cover": ["CLDTOT"]},
    net_radiation=["SWGNT"],
)
