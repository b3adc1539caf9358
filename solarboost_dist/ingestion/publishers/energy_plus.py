"""EnergyPlus weather files (EPW), which have no headings. They are not read."""

import re

from .publisher import Head, Layout, Publisher

EPW = Layout(
    refusal="is an EnergyPlus weather file (EPW), which is not read; download the hourly series as CSV"
)


def layout(head: Head) -> Layout | None:
    first_line = head.title.split("\n")[0] or " ".join(head.headings)
    return EPW if re.fullmatch(r"LOCATION .* [A-Za-z-].*( -?[\d.]+){4}", first_line) else None


PUBLISHER = Publisher("EnergyPlus", layout=layout)
