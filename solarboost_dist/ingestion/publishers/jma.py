"""The Japan Meteorological Agency's hourly observations. Radiation is the sum of the hour before."""

from .publisher import Layout, Publisher

HOURLY = Layout("mean-end", "instant", "Asia/Tokyo", blank_at_night=(36, 138))

PUBLISHER = Publisher(
    "JMA",
    layout=lambda head: HOURLY if head.has("年月日時") and "ダウンロードした時刻" in head.title else None,
)
