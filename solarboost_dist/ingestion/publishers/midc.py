"""NREL's measurement stations (MIDC). The clock's heading names a standard time, which holds all year."""

import re

from .publisher import LEFT_OUT, Head, Layout, Publisher, offset

HOURS = {"EST": -5, "CST": -6, "MST": -7, "PST": -8, "HST": -10}


def layout(head: Head) -> Layout | None:
    clock = next(filter(head.has, HOURS), None)
    if not clock or not ("DATE (MM/DD/YYYY)" in head.headings or head.has("Year", "DOY")):
        return None
    unused = {h: LEFT_OUT for h in head.headings if re.search(r"\((Accumulated|stdev)\)|Battery", h)}
    return Layout(zone=offset(HOURS[clock]), columns=unused, date_order=None if head.has("DOY") else "mdy")


PUBLISHER = Publisher("MIDC", variables={"irradiance": ["Global PSP"]}, layout=layout)
