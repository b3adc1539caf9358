"""meteoblue's history as CSV. Rows above the header give each column's place and unit, but no zone."""

import re

from .publisher import Column, Head, Layout, Publisher


def layout(head: Head) -> Layout | None:
    rows = {line.split()[0]: line.split()[1:] for line in head.title.split("\n") if line.strip()}
    if not {"lat", "lon", "asl", "variable", "unit"} <= rows.keys():
        return None
    if len(places := set(zip(rows["lat"], rows["lon"]))) != 1:
        return Layout(refusal="has columns for several places, or for none; download a file for each place")
    headings = list(filter(None, head.headings[1:]))
    units = rows["unit"] if len(rows["unit"]) == len(headings) else [""] * len(headings)
    # Any level but the usual one becomes part of the name, so that 850 mb is not taken for the ground.
    columns = {h: Column(re.sub(r"\[(?!2 m|10 m|sfc)(.*)\]", r"\1", h), u) for h, u in zip(headings, units)}
    return Layout("mean-end", "instant", None, columns, places.pop())


PUBLISHER = Publisher("meteoblue", layout=layout)
