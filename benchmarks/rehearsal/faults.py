"""What may go wrong with a morning's files. Each fault gives the files that replace the right ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from .province import DAY, Delivery, Province

# By folder: a table, the bytes of a broken file, or None for a file that does not come.
Spoilt = dict[str, pd.DataFrame | bytes | None]


@dataclass(frozen=True)
class Morning:
    """What a fault has to work with."""

    province: Province
    today: pd.Timestamp
    files: Delivery
    # The one that the fault hits, if it does not hit all.
    region: str

    def changed(
        self, folder: str, column: str, change: Callable[[pd.Series], pd.Series], hours: range = range(24)
    ) -> Spoilt:
        """With `change` applied to the region's `column`, at those hours of the day."""
        table = self.files[folder].copy()
        rows = (table["region"] == self.region) & table["time"].dt.hour.isin(hours)
        table.loc[rows, column] = change(table.loc[rows, column])
        return {folder: table}

    def weather(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> Spoilt:
        return {"weather": change(self.files["weather"])}

    def register(self, factor: float) -> Spoilt:
        """With a row for today that is `factor` times the right one."""
        right = self.province.register(pd.DatetimeIndex([self.today]))
        table = right if "capacity" in self.files else right[right["region"] == self.region]
        return {
            "capacity": table.assign(
                capacity=table["capacity"].mask(table["region"] == self.region, table["capacity"] * factor)
            )
        }


def _zeros_after_35_hours(table: pd.DataFrame) -> pd.DataFrame:
    late = table["time"] - table["run"] >= pd.Timedelta(hours=35)
    return table.assign(
        **{name: table[name].mask(late, 0) for name in ("irradiance", "temperature", "cloud_cover")}
    )


def _tenfold(morning: Morning) -> Spoilt:
    power = morning.changed("power", "power", lambda p: 10 * p)["power"]
    assert isinstance(power, pd.DataFrame)
    register = morning.province.register(pd.DatetimeIndex([morning.today - DAY])).set_index("region")[
        "capacity"
    ]
    own = power["region"] == morning.region
    return {"power": power.assign(capacity=(10 * power["region"].map(register)).where(own))}


FAULTS: dict[str, Callable[[Morning], Spoilt]] = {
    "radiation in kJ": lambda m: m.weather(lambda t: t.assign(irradiance=t["irradiance"] / 1000)),
    "radiation over 3.6": lambda m: m.changed("weather", "irradiance", lambda x: x / 3.6),
    "cloud from 0 to 1": lambda m: m.weather(lambda t: t.assign(cloud_cover=t["cloud_cover"] / 100)),
    "temperature in °F": lambda m: m.changed("weather", "temperature", lambda x: 1.8 * x + 32),
    "weather 8 hours late": lambda m: m.weather(lambda t: t.assign(time=t["time"] + 8 * DAY / 24)),
    "zeros after 35 hours": lambda m: m.weather(_zeros_after_35_hours),
    "grid moved by 0.025°": lambda m: m.weather(lambda t: t.assign(latitude=t["latitude"] + 0.025)),
    "a grid missing": lambda m: m.weather(lambda t: t[(t["grid"] != "b") | (t["region"] != m.region)]),
    "a region missing": lambda m: m.weather(lambda t: t[t["region"] != m.region]),
    "another provider's file": lambda m: {"weather": m.files["second"]},
    "a broken weather file": lambda m: {"weather": b"\x89HDF\r\n\x1a\n cut short"},
    "no run": lambda m: {"weather": None},
    "no run for 3 days": lambda m: {"weather": None},
    "no weather for 3 days": lambda m: {"weather": None, "second": None},
    "readings in kW": lambda m: {"power": m.files["power"].assign(power=1000 * m.files["power"]["power"])},
    "power and capacity tenfold": _tenfold,
    "readings doubled": lambda m: m.changed("power", "power", lambda p: 2 * p),
    "midday halved for 4 days": lambda m: m.changed("power", "power", lambda p: p / 2, range(9, 14)),
    "partial snow for 4 days": lambda m: m.changed("power", "power", lambda p: 0.4 * p),
    "a frozen meter": lambda m: m.changed("power", "power", lambda p: 0 * p + p.iloc[0], range(8, 24)),
    "readings of zero": lambda m: m.changed("power", "power", lambda p: 0 * p),
    "no readings": lambda m: {"power": None},
    "capacity 700 times": lambda m: m.register(700),
    "capacity 30 times": lambda m: m.register(30),
    "capacity 2.2 times": lambda m: m.register(2.2),
}


def duration(name: str) -> int:
    """For how many mornings a fault lasts, which its name says."""
    return int(name.split()[-2]) if name.endswith(" days") else 1
