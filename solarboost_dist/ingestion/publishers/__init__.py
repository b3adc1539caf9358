"""What is known of each publisher's files, in one small module each.

To add one, write its module and list it here. docs/architecture.md has an example.
"""

from . import (
    aemo,
    caiso,
    cams,
    cmip,
    dwd,
    ecmwf,
    eia,
    energy_plus,
    knmi,
    nasa,
    nasa_power,
    noaa,
    nsrdb,
    open_meteo,
    pv_live,
    pvgis,
    renewables_ninja,
    tmy3,
    wrf,
)
from .publisher import Column, Head, Layout, Publisher

__all__ = ["PUBLISHERS", "Column", "Head", "Layout", "Publisher"]

# The first that recognises a table counts. Renewables.ninja uses MERRA-2's names, with other stamps.
PUBLISHERS = [
    module.PUBLISHER
    for module in (
        renewables_ninja,
        aemo,
        caiso,
        cams,
        cmip,
        dwd,
        ecmwf,
        eia,
        energy_plus,
        knmi,
        nasa,
        nasa_power,
        noaa,
        nsrdb,
        open_meteo,
        pv_live,
        pvgis,
        tmy3,
        wrf,
    )
]
