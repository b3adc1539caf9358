"""The California ISO's daily Renewables Watch."""

from .publisher import Publisher

PUBLISHER = Publisher(
    "CAISO",
    headings=["Hour", "WIND TOTAL", "SOLAR PV"],
    options={"date_order": "mdy", "power_timezone": "America/Los_Angeles"},
)
