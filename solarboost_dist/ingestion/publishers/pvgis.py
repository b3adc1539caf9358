"""The European Commission's PVGIS: hourly series and typical years, as CSV or JSON.

Times are in UTC. A satellite's values are instants, and ERA5's are means that are stamped at half past.
"""

import re

from .publisher import LEFT_OUT, Column, Head, Layout, Publisher

WATTS = "W/m2"
COLUMNS = {
    "G(h)": Column("irradiance", WATTS),
    "Gd(h)": Column("diffuse_irradiance", WATTS),
    "Gb(n)": Column("direct_normal_irradiance", WATTS),
    "IR(h)": Column("thermal_radiation", WATTS),
    "T2m": Column("temperature", "C"),
    "RH": Column("humidity", "%"),
    "WS10m": Column("wind_speed", "m/s"),
} | dict.fromkeys(("H_sun", "Int", "P"), LEFT_OUT)
# What the light on the panel is, by whether that lies flat.
FLAT = {
    "G(i)": Column("irradiance", WATTS),
    "Gb(i)": Column("irradiance", WATTS, plus="Gd(i)"),
    "Gd(i)": Column("diffuse_irradiance", WATTS),
    "Gr(i)": LEFT_OUT,
}
TILTED = {
    f"G{part[:1]}(i)": Column(f"tilted_{part or 'global'}", WATTS)
    for part in ("", "beam", "diffuse", "reflected")
}


def layout(head: Head) -> Layout | None:
    if head.has("G(h)", "Gb(n)", "IR(h)"):
        # A typical year is stamped on the hour, and its light belongs to some time after that.
        later = head.facts.get("irradiancetimeoffset", "").startswith("0.5")
        return Layout("mean-start" if later else "instant", "instant", "UTC", COLUMNS)
    if not head.has("H_sun", "T2m"):
        return None
    slope, azimuth = (head.facts.get(label, "") for label in ("slope", "azimuth"))
    # A tracker has "-" for one of them.
    if re.match(r"0(\.0*)?( |$)", slope) and re.match(r"-?\d", azimuth):
        return Layout("instant", "instant", "UTC", COLUMNS | FLAT)
    caution = (
        f"its light is on a panel whose slope is {slope or 'unknown'!r}; download it with a fixed slope of 0"
    )
    return Layout("instant", "instant", "UTC", COLUMNS | TILTED, caution=caution)


PUBLISHER = Publisher("PVGIS", layout=layout)
