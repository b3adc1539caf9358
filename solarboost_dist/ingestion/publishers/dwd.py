"""The German Weather Service: its ICON model, its satellite products and its stations."""

from .publisher import LEFT_OUT, Column, Head, Layout, Publisher

# The stations' sums of ten minutes.
STATIONS = Layout(
    "mean-end",
    "mean-end",
    "UTC",
    {"GS_10": Column("irradiance", "J/cm2"), "DS_10": Column("diffuse_irradiance", "J/cm2"), "QN": LEFT_OUT},
)


def layout(head: Head) -> Layout | None:
    if head.has("MESS_DATUM_WOZ"):
        return Layout(
            refusal="its hours are those of true solar time, which is no zone; use DWD's 10-minute series"
        )
    return STATIONS if head.has("MESS_DATUM", "GS_10") else None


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
    layout=layout,
)
