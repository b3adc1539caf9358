"""The flux towers of FLUXNET, AmeriFlux and ICOS. Their clocks keep local standard time."""

from .publisher import Column, Head, Layout, Publisher

COLUMNS = {"SW_IN": Column("irradiance", "W/m2"), "TA": Column("temperature", "C")}


def layout(head: Head) -> Layout | None:
    if not head.has("TIMESTAMP_START", "TIMESTAMP_END") or not (head.has("SW_IN") or head.has("SW_IN_F")):
        return None
    # The series whose gaps were filled come first.
    columns = {name + "_F" * head.has(f"{name}_F"): column for name, column in COLUMNS.items()}
    caution = "is in local standard time all year; give its offset, such as --weather-timezone +01:00"
    return Layout(
        "mean-start", "mean-start", None, columns, caution=caution * (not head.options.weather_timezone)
    )


PUBLISHER = Publisher("FLUXNET", layout=layout)
