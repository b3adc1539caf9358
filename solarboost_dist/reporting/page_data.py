"""The data that the report's script reads, as JSON. Times are local, as "2024-09-01 06:00"."""

from typing import NotRequired, TypeAlias, TypedDict

# Numbers, with None where there is none.
Values: TypeAlias = list[float | None]


class Headline(TypedDict, total=False):
    """Only `empty` is there if no step has a forecast."""

    # The number of steps without a forecast.
    empty: int
    # MWh.
    energy: float
    # MW, and when.
    peak: float
    peak_at: str
    # The steepest change over an hour in MW, with its sign, and when it begins.
    ramp: float
    ramp_at: str


class Ahead(TypedDict):
    """The forecast, in MW at each time."""

    time: list[str]
    power: Values
    p10: Values
    p50: Values
    p90: Values


class Recent(TypedDict):
    """The last days' forecasts and readings, in MW at each time."""

    time: list[str]
    power: Values
    actual: Values


class Accuracy(TypedDict):
    """For each day, 100% less its RMSE in % of capacity."""

    day: list[str]
    value: Values


class CapacityHistory(TypedDict):
    """MW on some days, spread over the whole history."""

    day: list[str]
    learned: Values
    register: Values


class Area(TypedDict):
    """One choice in the page's menu: a region, or all of them."""

    name: str
    # The regions that it covers.
    members: list[str]
    headline: Headline
    ahead: Ahead
    recent: Recent
    accuracy: Accuracy
    history: CapacityHistory


class GridMap(TypedDict):
    """A value for each of one region's grids."""

    name: list[str]
    latitude: Values
    longitude: Values
    # MW: on the last day, the rise over `growth_days`, and the standard deviation.
    capacity: Values
    growth: Values
    uncertainty: Values
    # For each of `hours`, if the store has the variable.
    irradiance: NotRequired[list[Values]]
    cloud_cover: NotRequired[list[Values]]


class PageData(TypedDict):
    areas: list[Area]
    # Pairs of a region's name and its map.
    grids: list[tuple[str, GridMap]]
    # The times that the weather maps can show, and the position among them of the peak.
    hours: list[str]
    hour: int
    growth_days: int
    # The forecast as a download, and its file name.
    csv: str
    file: str
