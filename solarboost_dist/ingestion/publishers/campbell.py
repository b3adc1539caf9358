"""Campbell Scientific's loggers (TOA5). Below each heading stand its unit, and Avg, Tot or Smp."""

import re

from .publisher import LEFT_OUT, Column, Head, Layout, Publisher

HEADING = re.compile(r"(.*?)(?:_Avg)? \[([^\[\]]*)\] \[(\w+)\]")
NAMES = {"SlrW": "irradiance", "SWin": "irradiance", "AirTC": "temperature", "WS_ms": "wind_speed"}


def layout(head: Head) -> Layout | None:
    if not head.title.startswith("TOA5"):
        return None
    columns = {
        found[0]: Column(NAMES.get(found[1], found[1]), found[2], "instant" if found[3] == "Smp" else "")
        for found in filter(None, map(HEADING.fullmatch, head.headings))
    }
    return Layout("mean-end", "mean-end", columns=columns | {"RECORD": LEFT_OUT})


PUBLISHER = Publisher("Campbell Scientific", layout=layout)
