"""The hourly observations of the Dutch weather service. Hours are numbered from 1, in UTC."""

from .publisher import Column, Layout, Publisher

COLUMNS = {
    "Q": Column("irradiance", "J/cm2"),
    "T": Column("temperature", "0.1 C"),
    "U": Column("humidity", "%"),
    "FH": Column("wind_speed", "0.1 m/s"),
    "RH": Column("rain", "0.1 mm"),
}
HOURLY = Layout(zone="UTC", columns=COLUMNS)

PUBLISHER = Publisher("KNMI", layout=lambda head: HOURLY if head.has("STN", "YYYYMMDD", "HH") else None)
