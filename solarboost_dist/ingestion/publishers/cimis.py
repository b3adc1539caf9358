"""California's irrigation stations. Hours end at their stamp, in Pacific Standard Time all year."""

from .publisher import LEFT_OUT, Layout, Publisher

HOURLY = Layout("mean-end", "mean-end", "-08:00", {"Jul": LEFT_OUT}, date_order="mdy")

PUBLISHER = Publisher(
    "CIMIS",
    variables={"irradiance": ["Sol Rad"], "humidity": ["Rel Hum"]},
    layout=lambda head: HOURLY if head.has("Stn Id", "Date", "Hour", "Sol Rad") else None,
)
