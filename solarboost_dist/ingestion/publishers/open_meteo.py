"""Open-Meteo's forecast and archive services, as CSV or JSON.

Radiation is the mean of the step before its stamp. All stamps have the head's one `utc_offset_seconds`, even
if the zone that it names has summer time.
"""

import re

from solarboost_dist.ingestion import names

from .publisher import LEFT_OUT, Column, Head, Layout, Publisher

# How the names of its models begin.
MODELS = (
    "best_match|ecmwf|era5|cerra|gfs|ncep|icon|dwd|gem|cmc|jma|kma|cma|bom|ukmo|meteofrance|arpege|arome|metno"
    "|knmi|dmi|italia|meteoswiss|geosphere|satellite|eumetsat"
)
# A variable, and which version of it: an instant, an earlier run's, an ensemble member's, or one model's.
HEADING = re.compile(rf"(.*?)((?:_instant)?(?:_previous_day\d)?(?:_member\d+)?(?:_(?:{MODELS})\w*)?)")
# Besides radiation, these cover the step before their stamp.
SUMS = ("precipitation", "rain", "showers", "snowfall", "sunshine_duration")


def _split(heading: str) -> tuple[str, str]:
    found = HEADING.fullmatch(names.bare(heading))
    assert found
    return found[1], found[2]


def layout(head: Head) -> Layout | None:
    """Of several versions of a variable, one is read: like the user's irradiance, else the day-ahead one."""
    parts = {heading: _split(heading) for heading in head.headings}
    by_name = any(v == "shortwave_radiation" and head.has_irradiance(h) for h, (v, _) in parts.items())
    if "utcoffsetseconds" not in head.facts and not by_name:
        return None
    chosen = head.options.pairs("variable").get("irradiance")

    def preference(heading: str) -> tuple[bool, bool, bool]:
        version = parts[heading][1]
        return (
            bool(chosen) and version != _split(chosen or "")[1],
            "day1" not in version,
            "instant" in version,
        )

    read: dict[str, str] = {}
    for heading in sorted(parts, key=preference):
        read.setdefault(parts[heading][0], heading)
    columns = dict.fromkeys(parts, LEFT_OUT)
    for variable, heading in read.items():
        kind = "instant" if "instant" in parts[heading][1] else "mean-end" if variable in SUMS else ""
        columns[heading] = Column(
            "irradiance" if variable == "shortwave_radiation_sum" else variable, kind=kind
        )
    if "shortwave_radiation" not in read and {"direct_radiation", "diffuse_radiation"} <= read.keys():
        direct = read["direct_radiation"]
        columns[direct] = columns[direct]._replace(name="irradiance", plus=read["diffuse_radiation"])
    several = len(read) < len(parts) and not chosen
    caution = "has several versions of a variable, and one is read; --variable irradiance=NAME chooses which"
    refusal = head.zone_refusal("utc_offset_seconds") if "utcoffsetseconds" in head.facts else ""
    return Layout("mean-end", "instant", columns=columns, caution=caution * several, refusal=refusal)


PUBLISHER = Publisher(
    "Open-Meteo",
    variables={
        "irradiance": ["shortwave_radiation"],
        "direct_irradiance": ["direct_radiation"],
        "diffuse_irradiance": ["diffuse_radiation"],
        "temperature": ["temperature_2m"],
        "cloud_cover": ["cloud_cover"],
        "humidity": ["relative_humidity_2m"],
        "wind_speed": ["wind_speed_10m"],
    },
    layout=layout,
)
