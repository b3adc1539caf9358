"""Solargis time series. Values are stamped in their middle, at one offset from UTC all year."""

import re

from .publisher import LEFT_OUT, Column, Head, Layout, Publisher

COLUMNS = {"DIF": Column("diffuse_irradiance"), "WS": Column("wind_speed")}
COLUMNS |= dict.fromkeys(("SE", "SA", "PVOUT", "flagR"), LEFT_OUT)


def layout(head: Head) -> Layout | None:
    if "solargis" not in head.title.lower() or not head.has("Date", "Time"):
        return None
    side = re.search(r"(start|end) of interval", head.title)
    kind = f"mean-{side[1] if side else 'centre'}"
    return Layout(kind, kind, columns=COLUMNS)


PUBLISHER = Publisher("Solargis", layout=layout)
