"""What is known of each publisher's files, in one small module each.

To add one, write its module and list it here. docs/architecture.md has an example.
"""

from . import (
    aemo,
    bright_sky,
    bsrn,
    caiso,
    campbell,
    cams,
    cimis,
    cmip,
    dwd,
    ecmwf,
    eia,
    energy_plus,
    fluxnet,
    geosphere,
    inmet,
    jma,
    kma,
    knmi,
    meteo_swiss,
    meteoblue,
    midc,
    nasa,
    nasa_power,
    noaa,
    nsrdb,
    open_meteo,
    pv_live,
    pvgis,
    renewables_ninja,
    smhi,
    soda,
    solargis,
    surfrad,
    tmy3,
    uscrn,
    wrf,
)
from .publisher import Column, Head, Layout, Publisher, Unheaded

__all__ = ["PUBLISHERS", "Column", "Head", "Layout", "Publisher", "Unheaded"]

# The first that recognises a table counts. Renewables.ninja uses MERRA-2's names, with other stamps.
PUBLISHERS = [
    module.PUBLISHER
    for module in (
        renewables_ninja,
        aemo,
        bright_sky,
        bsrn,
        caiso,
        campbell,
        cams,
        cimis,
        cmip,
        dwd,
        ecmwf,
        eia,
        energy_plus,
        fluxnet,
        geosphere,
        inmet,
        jma,
        kma,
        knmi,
        meteo_swiss,
        meteoblue,
        midc,
        nasa,
        nasa_power,
        noaa,
        nsrdb,
        open_meteo,
        pv_live,
        pvgis,
        smhi,
        soda,
        solargis,
        surfrad,
        tmy3,
        uscrn,
        wrf,
    )
]
