"""The German Weather Service: its ICON model, and its satellite products."""

from .publisher import Publisher

PUBLISHER = Publisher(
    "DWD",
    variables={
        "irradiance": ["SIS"],
        "direct_irradiance": ["ASWDIR_S"],
        "diffuse_irradiance": ["ASWDIFD_S"],
        "temperature": ["T_2M"],
        "cloud_cover": ["CLCT"],
    },
    net_radiation=["ASOB_S"],
)
