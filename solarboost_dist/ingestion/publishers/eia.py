"""The US Energy Information Administration's hourly generation by fuel, from its API."""

from .publisher import Publisher

PUBLISHER = Publisher(
    "the EIA",
    headings=["period", "respondent", "fueltype", "value"],
    options={"power_stamp": "end", "power_timezone": "UTC"},
)
