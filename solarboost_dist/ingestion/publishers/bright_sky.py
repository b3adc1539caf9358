"""Bright Sky, which serves DWD's observations and forecasts as JSON. Its default units are assumed."""

from .publisher import LEFT_OUT, Column, Head, Layout, Publisher

COLUMNS = {
    "solar": Column("irradiance", "kWh/m2"),
    "relative_humidity": Column("humidity", "%"),
    "wind_speed": Column("wind_speed", "km/h", "mean-end"),
} | {name: Column(name, kind="mean-end") for name in ("precipitation", "sunshine")}


def layout(head: Head) -> Layout | None:
    if not head.has("timestamp", "solar", "sunshine"):
        return None
    sources = {heading: LEFT_OUT for heading in head.headings if "source_id" in heading}
    return Layout("mean-end", "instant", columns=COLUMNS | sources)


PUBLISHER = Publisher("Bright Sky", layout=layout)
