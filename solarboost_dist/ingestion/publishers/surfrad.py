"""The daily files of NOAA's SURFRAD stations. All lie in the west, whatever the longitude's sign."""

from .publisher import Publisher, Unheaded

PUBLISHER = Publisher(
    "SURFRAD",
    unheaded=Unheaded(
        opening=r".*\n *(?P<north>\d+\.\d+) +-?(?P<west>\d+\.\d+) +\d+ m version +\d+ *\r?\n",
        fields=48,
        end=((0, 2, 3, 4, 5), "%Y %m %d %H %M"),
        columns={
            "GHI (W/m2)": 8,
            "DHI (W/m2)": 14,
            "temperature (C)": 38,
            "RH (%)": 40,
            "wind speed (m/s)": 42,
        },
        flagged=(8, 14, 38, 40, 42),
    ),
)
