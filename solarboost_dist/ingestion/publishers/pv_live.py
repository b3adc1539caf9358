"""Sheffield Solar's PV_Live, the estimate of Great Britain's solar output."""

from .publisher import Publisher

PUBLISHER = Publisher("PV_Live", headings=["datetime_gmt", "generation_mw"], options={"power_stamp": "end"})
