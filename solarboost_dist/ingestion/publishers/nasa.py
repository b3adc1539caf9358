"""NASA's MERRA-2, whose means are stamped in their middle."""

from .publisher import Layout, Publisher

PUBLISHER = Publisher(
    "MERRA-2",
    variables={"irradiance": ["SWGDN"], "cloud_cover": ["CLDTOT"]},
    net_radiation=["SWGNT"],
    layout=lambda head: Layout("mean-centre", "mean-centre") if head.has_irradiance("SWGDN") else None,
)
