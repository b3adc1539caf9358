"""The services by name."""

from __future__ import annotations

from dataclasses import dataclass

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.storage import Location

from .archive import Archive
from .archive_stores import address_of, open_archive
from .dynamical import DATA_SETS, open_dynamical
from .open_meteo import OpenMeteo
from .service import Service

OPEN_METEO = "open-meteo"
# These name only a format. The endpoint says where the archive is.
FORMATS = ("zarr", "icechunk")
SERVICES = (OPEN_METEO, *DATA_SETS, *FORMATS)


@dataclass(frozen=True)
class Origin:
    """Where weather is fetched from. The fields are as the arguments of `fetch`."""

    service: str
    endpoint: str | Location | None = None
    model: str | None = None
    previous_runs: bool = False

    def __post_init__(self) -> None:
        if self.service not in SERVICES:
            raise SolarBoostError(
                f"--service must be one of {', '.join(SERVICES)}; an archive's address goes in --endpoint"
            )
        if self.service != OPEN_METEO and (self.model or self.previous_runs):
            raise SolarBoostError(f"--model and --previous-runs are only for {OPEN_METEO}")
        if self.endpoint == "" or (self.service in FORMATS and self.endpoint is None):
            raise SolarBoostError(f"--endpoint must give the address to read {self.service} from")

    def open(self, options: ReadOptions, now: int, deadline: float) -> Service:
        """No limit of calls is waited out beyond `deadline`."""
        if self.service in FORMATS:
            address = address_of(self.endpoint or "")
            return Archive(str(address), open_archive(address, self.service == "icechunk"), options)
        endpoint = None if self.endpoint is None else str(self.endpoint)
        if self.service in DATA_SETS:
            return open_dynamical(self.service, endpoint, options)
        return OpenMeteo(self.model, self.previous_runs, endpoint, options, now, deadline)
