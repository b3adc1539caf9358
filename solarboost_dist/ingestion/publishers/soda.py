"""SoDa's series of HelioClim, MERRA-2 and GFS. Values cover the step up to their stamp."""

import re

from .publisher import LEFT_OUT, Column, Head, Layout, Publisher

COLUMNS = {"Global Horiz": Column("irradiance", "Wh/m2")}
COLUMNS |= dict.fromkeys(("Clear-Sky", "Top of Atmosphere", "Code"), LEFT_OUT)
# A line of the legend: the heading and its unit.
LEGEND = re.compile(r"(?m)^# ?([\w -]+?) \(([^()]+)\)")


def layout(head: Head) -> Layout | None:
    if "positive means North" not in head.title:
        return None
    if not re.search(r"Time reference \(hour\)\W+UT\b", head.title) and not head.has("UT time"):
        return Layout(refusal="its times are not in universal time; download it with the time reference UT")
    columns = COLUMNS | {heading: Column(heading, unit) for heading, unit in LEGEND.findall(head.title)}
    place = [re.search(rf"positive means {side}\) (\S+)", head.title) for side in ("North", "East")]
    north, east = (found[1] if found else "" for found in place)
    return Layout("mean-end", "mean-end", "UTC", columns, (north, east))


PUBLISHER = Publisher("SoDa", layout=layout)
