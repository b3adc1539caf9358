"""Renewables.ninja's weather at a point: MERRA-2's hourly means, stamped at their start in UTC."""

import re

from .publisher import Column, Head, Layout, Publisher

COLUMNS = dict.fromkeys(("radiation_surface", "irradiance_surface", "swgdn"), Column("irradiance", "W/m2"))
COLUMNS |= dict.fromkeys(("cloud_cover", "cldtot"), Column("cloud_cover", "fraction"))


def layout(head: Head) -> Layout | None:
    if not (
        found := re.search(
            r"Renewables.ninja Weather(?: \(Point API\) - (-?[\d.]+),? +(-?[\d.]+))?", head.title
        )
    ):
        return None
    return Layout("mean-start", "mean-start", "UTC", COLUMNS, (found[1], found[2]) if found[1] else None)


PUBLISHER = Publisher("Renewables.ninja", layout=layout)
