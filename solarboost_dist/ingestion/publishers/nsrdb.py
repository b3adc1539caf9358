"""NREL's National Solar Radiation Database. Values are instants, in the head's "Time Zone" all year."""

from .publisher import LEFT_OUT, Head, Layout, Publisher


def layout(head: Head) -> Layout | None:
    if "locationid" not in head.facts or not head.has("Year", "Month", "Day", "Hour", "Minute"):
        return None
    flags = dict.fromkeys(("Fill Flag", "Cloud Fill Flag"), LEFT_OUT)
    return Layout("instant", "instant", columns=flags, refusal=head.zone_refusal("Time Zone"))


PUBLISHER = Publisher("NSRDB", layout=layout)
