"""The Korea Meteorological Administration's hourly observations. Radiation is the sum of the hour before."""

from .publisher import Column, Layout, Publisher

HOURLY = Layout(
    "mean-end",
    "instant",
    "Asia/Seoul",
    {"전운량(10분위)": Column("cloud_cover", "tenths")},
    blank_at_night=(36, 128),
)

PUBLISHER = Publisher(
    "KMA",
    variables={"humidity": ["습도"], "wind_speed": ["풍속"]},
    layout=lambda head: HOURLY if head.has("지점", "일시", "일사") else None,
)
