"""Which weather variable is which, and its conversion to our units."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from ..errors import SolarBoostError
from . import names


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
        "irradiance ghi ssrd dswrf sdswrf dswrfsurface rsds swdown swgdn msdwswrf "
        "avgsdswrf sis ssi shortwaveradiation "
        "globalradiation globalirradiance globalhorizontalirradiance "
        "solarradiation globalstrahlung 辐照度 总辐射 日射量",
    ),
    "direct_irradiance": Known(
        "W/m²", "surface_direct_downwelling_shortwave_flux_in_air", "directirradiance fdir directradiation"
    ),
    "diffuse_irradiance": Known(
        "W/m²",
        "surface_diffuse_downwelling_shortwave_flux_in_air",
        "diffuseirradiance dhi vddsf diffuseradiation",
    ),
    "temperature": Known(
        "°C",
        "air_temperature",
        "temperature t2m 2t tas t2 temp tempair temperature2m airtemperature tmp2maboveground 气温 温度 気温",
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
# For each of our units, the (scale, offset) from others. Radiation that is "per second" is an amount.
CONVERSIONS: dict[str, Mapping[str, tuple[float, float]]] = {
    "W/m²": {"wm2": (1, 0), "wattm2": (1, 0), "wattsm2": (1, 0), "kwm2": (1e3, 0), "jm2s1": (1, 0)},
    "°C": dict.fromkeys(
        ("c", "degc", "celsius", "degreec", "degreesc", "degreecelsius", "degreescelsius"), (1, 0)
    )
    | dict.fromkeys(("k", "kelvin", "degk", "degreesk"), (1, -273.15))
    | dict.fromkeys(("f", "degf", "fahrenheit"), (5 / 9, -160 / 9)),
    "%": {
        "%": (1, 0),
        "percent": (1, 0),
        "1": (100, 0),
        "01": (100, 0),
        "fraction": (100, 0),
        "proportion": (100, 0),
    }
    | dict.fromkeys(("okta", "oktas"), (12.5, 0)),
    "m/s": {"ms": (1, 0), "ms1": (1, 0), "kmh": (1 / 3.6, 0), "kmh1": (1 / 3.6, 0), "mph": (0.44704, 0)}
    | dict.fromkeys(("kn", "kt", "knots"), (0.514444, 0)),
}
# To J/m².
AMOUNTS = {
    "jm2": 1,
    "wsm2": 1,
    "wm2s": 1,
    "kjm2": 1e3,
    "mjm2": 1e6,
    "jcm2": 1e4,
    "whm2": 3600,
    "kwhm2": 3.6e6,
}


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0
    # Whether the result is J/m², to be divided by its interval.
    amount: bool = False


def is_net(*descriptions: str) -> bool:
    text = " ".join(descriptions).lower().replace("_", " ")
    short = names.key(descriptions[0]) in ("ssr", "nswrs", "snswrf", "asobs", "msnswrf", "swgnt", "avgsnswrf")
    return short or bool(re.search(r"\bnet\b", text) and re.search("solar|short", text))


def recognise(name: str, standard_name: str = "", long_name: str = "") -> str | None:
    """Our name for a variable; None for others, net and clear-sky radiation among them."""
    if is_net(name, standard_name, long_name) or re.search("clear.sky", long_name.lower()):
        return None
    for ours, known in KNOWN.items():
        if names.key(name) in known.short_names.split():
            return ours
    extreme = re.search(r"max|min|dew", f"{name} {long_name}".lower())
    return next(
        (ours for ours, k in KNOWN.items() if standard_name in k.standard_names.split() and not extreme), None
    )


def _unit_key(unit: str) -> str:
    return re.sub(r"[^a-z0-9%]", "", names.plain(unit))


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
    if ours == "W/m²" and highest > 2000:
        raise SolarBoostError(
            f"{source}: {name} states no unit, and {highest:.4g} is too much for W/m²; "
            f"give --weather-unit {name}=J/m2"
        )
    if ours == "°C" and highest > 150:
        return "K"
    return "fraction" if ours == "%" and 0 < highest <= 1.001 else ours
