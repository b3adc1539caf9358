"""What can be declared about one publisher's files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from solarboost_dist.ingestion import names
from solarboost_dist.options.reading import ReadOptions


@dataclass(frozen=True)
class Publisher:
    """Facts that the general readers cannot work out from a file. Give only those that apply."""

    # For messages.
    name: str
    # For each of our weather variables, the publisher's names for it. Case and punctuation do not matter.
    variables: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # Its names for net short-wave radiation, which must never be taken for irradiance.
    net_radiation: Sequence[str] = ()
    # A table is the publisher's if it has all of these headings. File names are never looked at.
    headings: Sequence[str] = ()
    # The fields of `ReadOptions` that such a table needs. The user's own options come first.
    options: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)

    def recognises(self, header: Sequence[str]) -> bool:
        return bool(self.headings) and set(map(names.key, self.headings)) <= set(map(names.key, header))

    def completed(self, given: ReadOptions) -> ReadOptions:
        """`given`, with the publisher's options wherever it has the default."""
        default = ReadOptions()
        unset: dict = {k: v for k, v in self.options.items() if getattr(given, k) == getattr(default, k)}
        return replace(given, **unset)
