"""The CAMS Radiation Service. Each row states its interval, and the head states the units."""

from .publisher import LEFT_OUT, Column, Head, Layout, Publisher


def layout(head: Head) -> Layout | None:
    if not head.has("Observation period") or "timereference" not in head.facts:
        return None
    columns = {"BHI": Column("direct_irradiance"), "Reliability": LEFT_OUT}
    if "universal" in head.facts["timereference"].lower():
        return Layout("mean-start", "mean-start", "UTC", columns)
    return Layout(refusal="its times are in true solar time, which is no zone; download it in universal time")


PUBLISHER = Publisher("CAMS", layout=layout)
