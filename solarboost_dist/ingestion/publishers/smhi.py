"""The Swedish weather service's radiation stations. Hourly means end at their stamp, in UTC."""

import re

from .publisher import Column, Head, Layout, Publisher

COLUMNS = {"Global Irradians (svenska stationer)": Column("irradiance", "W/m2")}


def layout(head: Head) -> Layout | None:
    if not head.has("Datum", "Tid", "Global Irradians"):
        return None
    # A station that has moved lists each of its places. The last one counts.
    places = re.findall(r"(?m):\d\d \S+ (\d+\.\d+) (\d+\.\d+) *$", head.title)
    return Layout("mean-end", "mean-end", "UTC", COLUMNS, places[-1] if places else None)


PUBLISHER = Publisher("SMHI", layout=layout)
