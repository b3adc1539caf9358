"""NASA POWER, as CSV or JSON. Values are means from their stamp on.

Unless UTC was asked for, times are in "local solar time": the whole hours nearest to the longitude's.
"""

import re

from .publisher import Head, Layout, Publisher, offset


def layout(head: Head) -> Layout | None:
    if "NASA/POWER" not in head.title and not head.has("YEAR", "MO", "DY", "HR"):
        return None
    found = Layout("mean-start", "mean-start")
    if re.search(r"(?i)(in|standard:) UTC", head.title):
        return found._replace(zone="UTC")
    if re.fullmatch(r"[-+]?\d{1,3}(\.\d*)?", longitude := head.facts.get("longitude", "")):
        return found._replace(zone=offset(round(((float(longitude) + 180) % 360 - 180) / 15)))
    caution = "has no longitude above its table, so its local solar time is unknown; give --weather-timezone"
    return found._replace(caution=caution * (not head.options.weather_timezone))


PUBLISHER = Publisher(
    "NASA POWER",
    variables={
        "irradiance": ["ALLSKY_SFC_SW_DWN"],
        "diffuse_irradiance": ["ALLSKY_SFC_SW_DIFF"],
        "cloud_cover": ["CLOUD_AMT"],
        "wind_speed": ["WS10M"],
    },
    layout=layout,
)
