"""GeoSphere Austria's stations, hourly or every ten minutes. Radiation ends at its stamp."""

from .publisher import Column, Layout, Publisher

COLUMNS = {
    "cglo": Column("irradiance", "W/m2"),
    "tl": Column("temperature", "C"),
    "rf": Column("humidity", "%"),
}
STATIONS = Layout("mean-end", "instant", columns=COLUMNS)

PUBLISHER = Publisher(
    "GeoSphere", layout=lambda head: STATIONS if head.has("time", "station", "cglo") else None
)
