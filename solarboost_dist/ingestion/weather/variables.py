"""Which weather variable is which, and its conversion to our units."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.ingestion import names


class Known(NamedTuple):
    unit: str
    standard_names: str
    short_names: str


KNOWN = {
    "irradiance": Known(
        "W/m²",
        "surface_downwelling_shortwave_flux_in_air surface_downwelling_shortwave_flux "
        "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air "
        "integral_of_surface_downwelling_shortwave_flux_in_air_wrt_time",
        "irradiance ghi ssrd dswrf sdswrf dswrfsurface rsds swdown swgdn msdwswrf avgsdswrf sis ssi "
        "shortwaveradiation globalradiation globalirradiance globalhorizontalirradiance solarradiation "
        "solarirradiance globalstrahlung 辐照度 总辐照度 总辐射 短波辐射 太阳辐射 日射量",
    ),
    "direct_irradiance": Known(
        "W/m²",
        "surface_direct_downwelling_shortwave_flux_in_air",
        "directirradiance fdir directradiation aswdirs",
    ),
    "diffuse_irradiance": Known(
        "W/m²",
        "surface_diffuse_downwelling_shortwave_flux_in_air",
        "diffuseirradiance dhi vddsf diffuseradiation aswdifds",
    ),
    "temperature": Known(
        "°C",
        "air_temperature",
        "temperature t2m 2t tas t2 temp tempair airtemp temperature2m airtemperature tmp2maboveground "
        "气温 2米气温 温度 気温",
    ),
    "cloud_cover": Known(
        "%",
        "cloud_area_fraction",
        "cloudcover tcc tcdc clt clct cldtot totalcloudcover tcdcentireatmosphere 云量 总云量 雲量",
    ),
    "humidity": Known(
        "%", "relative_humidity", "humidity r2 2r rh rh2m hurs relativehumidity relativehumidity2m 湿度"
    ),
    "wind_speed": Known("m/s", "wind_speed", "windspeed si10 10si sfcwind ws10 windspeed10m 风速"),
}
# A description is a variable's if it matches the pattern and has no word but those listed.
DESCRIBED = {
    "irradiance": (
        r"(?=.*(solar|short|sw))(?=.*(down|dwn|incoming|incident|global))",
        "solar short wave shortwave sw radiation flux irradiance down downward downwards downwelling dwn "
        "incoming incident global horizontal total all sky allsky or water in air accumulated",
    ),
    "temperature": (r"(?=.*temp)(?=.*(\b2|screen|near))", "temperature temp air 2 2m screen near"),
    "cloud_cover": (r"(?=.*cloud)(?=.*total)", "total cloud cover amount area fraction entire atmosphere"),
    "humidity": (r"(?=.*relative)(?=.*(\b2|screen|near))", "relative humidity 2 2m screen near"),
    "wind_speed": (r"(?=.*speed)(?=.*(\b10|near))", "wind speed 10 10m near"),
}
FILLERS = "at the surface sfc ground level above m metre meter mean average averaged hourly instant time"
# For each of our units, the (scale, offset) from others, as `_unit_key` writes them.
CONVERSIONS: dict[str, Mapping[str, tuple[float, float]]] = {
    "W/m²": {"wm2": (1, 0), "kwm2": (1e3, 0), "jm2s1": (1, 0), "jm2s": (1, 0), "jsm2": (1, 0)},
    "°C": {"c": (1, 0), "k": (1, -273.15), "f": (5 / 9, -160 / 9)},
    "%": {"%": (1, 0), "percent": (1, 0), "okta": (12.5, 0), "oktas": (12.5, 0), "tenths": (10, 0)}
    | dict.fromkeys(("1", "01", "fraction", "proportion"), (100, 0)),
    "m/s": {"ms": (1, 0), "ms1": (1, 0), "kmh": (1 / 3.6, 0), "kmh1": (1 / 3.6, 0), "mph": (0.44704, 0)}
    | dict.fromkeys(("kn", "kt", "knots"), (0.514444, 0)),
}
# To J/m².
AMOUNTS = {"jm2": 1, "wsm2": 1, "wm2s": 1, "kjm2": 1e3, "mjm2": 1e6, "jcm2": 1e4}
AMOUNTS |= {"whm2": 3600, "kwhm2": 3.6e6}
_SPELT = {"square ?met(?:er|re)s?|sq ?m": "m2", "met(?:er|re)s?": "m", "watts?": "w", "joules?": "j"}
_SPELT |= {"kilo": "k", "mega": "m", "seconds?": "s", "hours?": "h", r"\bper\b|deg(?:rees?)?": ""}
_SPELT |= {"celsius": "c", "kelvin": "k", "fahrenheit": "f"}
# No irradiance at the ground reaches this, in W/m².
BRIGHTEST = 2000
# What files put for a missing value without declaring it.
FILLS = (-999.0, -9999.0, -99999.0, -999999.0, -32767.0, -32768.0, 9999.0, 99999.0, 999999.0)


class Match(NamedTuple):
    ours: str | None
    # 3 for our own name, 2 for a standard or usual one, 1 for a description.
    sureness: int = 0


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0
    # Whether the result is J/m², to be divided by its interval.
    amount: bool = False


def is_net(*descriptions: str) -> bool:
    text = " ".join(descriptions).lower().replace("_", " ")
    short = names.key(descriptions[0]) in ("ssr", "nswrs", "snswrf", "asobs", "msnswrf", "swgnt", "avgsnswrf")
    return short or bool(re.search(r"\bnet\b", text) and re.search("solar|short", text))


def match(name: str, standard_name: str = "", long_name: str = "") -> Match:
    """Which of our variables this is. Net, clear-sky and top-of-atmosphere radiation are none."""
    other = re.search("clear.sky|top of (the )?atmosphere|toa_", f"{long_name} {standard_name}".lower())
    if other or is_net(name, standard_name, long_name):
        return Match(None)
    for ours, known in KNOWN.items():
        if (key := names.key(name)) in known.short_names.split():
            return Match(ours, 2 + (key == names.key(ours)))
    if re.search(r"max|min|dew", f"{name} {long_name}".lower()):
        return Match(None)
    for ours, known in KNOWN.items():
        if standard_name in known.standard_names.split():
            return Match(ours, 2)
    for text in (name, long_name):
        words = re.findall(r"[^\W_]+", names.bare(text))
        for ours, (pattern, allowed) in DESCRIBED.items():
            if re.match(pattern, " ".join(words)) and set(words) <= {*allowed.split(), *FILLERS.split()}:
                return Match(ours, 1)
    return Match(None)


def recognise(name: str, standard_name: str = "", long_name: str = "") -> str | None:
    return match(name, standard_name, long_name).ours


def in_order(found: Iterable[str]) -> list[str]:
    """A fixed order, so that the order of a file's columns cannot change a model."""
    return sorted(found, key=lambda name: ([*KNOWN, name].index(name), name))


def _unit_key(unit: str) -> str:
    key = names.plain(unit).replace("_", " ")
    for pattern, symbol in _SPELT.items():
        key = re.sub(pattern, symbol, key)
    return re.sub(r"[^a-z0-9%]", "", key)


def converts(name: str, unit: str) -> bool:
    """Whether `unit` is one of the known variable `name`."""
    return _unit_key(unit) in {*CONVERSIONS[KNOWN[name].unit], *(AMOUNTS if is_flux(name) else ())}


def converted(name: str, values: np.ndarray, by: Conversion) -> np.ndarray:
    """In our unit, with a known variable's undeclared fill values as NaN."""
    fills = [fill for fill in FILLS if name in KNOWN and (fill < 0 or not by.amount)]
    return np.where(np.isin(values, fills), np.nan, values * by.scale + by.offset)


def too_bright(light: np.ndarray) -> bool:
    """Whether more of these W/m² are impossible than stray faults would explain."""
    return bool((light > BRIGHTEST).sum() > max(1, 0.02 * (light > 0).sum()))


def is_flux(name: str) -> bool:
    return name in KNOWN and KNOWN[name].unit == "W/m²"


def conversion(source: str, name: str, unit: str) -> Conversion:
    key = _unit_key(unit)
    if key in AMOUNTS and (is_flux(name) or name not in KNOWN):
        return Conversion(AMOUNTS[key], amount=True)
    if name not in KNOWN:
        return Conversion()
    if key not in CONVERSIONS[KNOWN[name].unit]:
        raise SolarBoostError(
            f"{source}: cannot convert {name} from {unit!r} to {KNOWN[name].unit}; "
            f"give --weather-unit {name}=UNIT"
        )
    return Conversion(*CONVERSIONS[KNOWN[name].unit][key])


def likely_unit(source: str, name: str, highest: float) -> str:
    """For a known variable that states no unit: the only usual one that its values fit."""
    ours = KNOWN[name].unit
    if ours == "W/m²" and highest > BRIGHTEST:
        raise SolarBoostError(
            f"{source}: {name} states no unit, and {highest:.4g} is too much for W/m²; "
            f"give --weather-unit {name}=J/m2"
        )
    if ours == "°C" and highest > 150:
        return "K"
    return "fraction" if ours == "%" and 0 < highest <= 1.001 else ours
