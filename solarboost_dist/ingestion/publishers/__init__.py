"""What is known of each publisher's files, in one small module each.

To add one, write its module and list it here. docs/architecture.md has an example.
"""

from . import caiso, cams, cmip, dwd, ecmwf, nasa, nasa_power, noaa, nsrdb, open_meteo, pv_live, pvgis, wrf
from .publisher import Column, Head, Layout, Publisher

__all__ = ["PUBLISHERS", "Column", "Head", "Layout", "Publisher"]

PUBLISHERS = [
    module.PUBLISHER
    for module in (
        caiso,
        cams,
        cmip,
        dwd,
        ecmwf,
        nasa,
        nasa_power,
        noaa,
        nsrdb,
        open_meteo,
        pv_live,
        pvgis,
        wrf,
    )
]
