"""MeteoSwiss's stations, hourly or every ten minutes. Means end at their stamp, in UTC."""

from .publisher import Column, Head, Layout, Publisher

COLUMNS = {
    f"{code}{step}0": column
    for step in "hzs"
    for code, column in {
        "gre000": Column("irradiance", "W/m2"),
        "ods000": Column("diffuse_irradiance", "W/m2"),
        "tre200": Column("temperature", "C"),
        "ure200": Column("humidity", "%"),
        "fkl010": Column("wind_speed", "m/s"),
    }.items()
}


def layout(head: Head) -> Layout | None:
    known = head.has("gre000h0") or head.has("gre000z0")
    return Layout("mean-end", "mean-end", "UTC", COLUMNS) if known else None


PUBLISHER = Publisher("MeteoSwiss", layout=layout)
