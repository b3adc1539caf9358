"""What can be declared about one publisher's files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

from solarboost_dist.ingestion import names
from solarboost_dist.options.reading import ReadOptions

# A table's headings are known only once it has been opened, and these options are needed before that, or
# concern the whole store. For a file's zone there are `power_timezone` and `weather_timezone`.
NOT_BY_HEADINGS = {"encoding", "separator", "sheet", "timezone", "step", "sites"}


@dataclass(frozen=True)
class Publisher:
    """Facts that the general readers cannot work out from a file. Give only those that apply."""

    # For messages.
    name: str
    # For each of our weather variables, the publisher's names for it. They count in any file, whatever its
    # headings. Case and punctuation do not matter.
    variables: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # Its names for net short-wave radiation, which must never be taken for irradiance.
    net_radiation: Sequence[str] = ()
    # A table is the publisher's if it has all of these headings. File names are never looked at.
    headings: Sequence[str] = ()
    # The fields of `ReadOptions` that such a table needs. The user's own options come first.
    options: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if useless := NOT_BY_HEADINGS & self.options.keys():
            raise ValueError(f"{self.name}: a publisher cannot set {sorted(useless)}")
        ReadOptions(**cast(dict, self.options))  # Refuses an unknown name or value.

    def recognises(self, header: Sequence[str]) -> bool:
        return bool(self.headings) and set(map(names.key, self.headings)) <= set(map(names.key, header))

    def completed(self, given: ReadOptions) -> ReadOptions:
        """`given`, with the publisher's options wherever it has the default."""
        default = ReadOptions()
        unset: dict = {k: v for k, v in self.options.items() if getattr(given, k) == getattr(default, k)}
        return replace(given, **unset)
