"""dynamical.org's archives, by name. Their addresses change, so each is looked up in the catalogue."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any, NamedTuple
from urllib.parse import urljoin

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.times import HOUR

from . import web
from .archive import Archive
from .archive_stores import open_archive, require_icechunk

CATALOGUE = "https://stac.dynamical.org/catalog.json"
NAMES = {
    "irradiance": "downward_short_wave_radiation_flux_surface",
    "temperature": "temperature_2m",
    "cloud_cover": "total_cloud_cover_atmosphere",
}
# A collection's assets that can be read, best first, and whether each is Icechunk. A mirror may be Zarr.
ASSETS = {"icechunk-https": True, "zarr": False}


class DataSet(NamedTuple):
    collection: str
    # The variables to fetch, and what each one's values are. The archive says that only in prose.
    kinds: dict[str, str]
    least_delay: int = 0


DATA_SETS = {
    "dynamical-gfs": DataSet(
        "noaa-gfs-forecast",
        {"irradiance": "running-mean", "temperature": "instant", "cloud_cover": "running-mean"},
    ),
    # Its cloud cover begins only in November 2025. ECMWF's open data comes out 7 to 9 hours after a run.
    "dynamical-ecmwf": DataSet(
        "ecmwf-ifs-ens-forecast-15-day-0-25-degree",
        {"irradiance": "mean-end", "temperature": "instant"},
        9 * HOUR,
    ),
}


def open_dynamical(name: str, endpoint: str | None, options: ReadOptions) -> Archive:
    """`endpoint` is another STAC catalogue, or its folder."""
    known = DATA_SETS[name]
    if endpoint is None:
        require_icechunk()
    url = web.checked_url(endpoint or CATALOGUE)
    url = url if url.endswith(".json") else f"{url}/catalog.json"
    try:
        children = [link["href"] for link in _document(url)["links"] if link["rel"] == "child"]
        if not (own := [href for href in children if known.collection in href.split("/")]):
            raise SolarBoostError(f"{url}: does not list {known.collection}")
        collection = _document(url := urljoin(url, own[0]))
        if not (assets := [asset for asset in ASSETS if asset in collection["assets"]]):
            raise SolarBoostError(f"{url}: has no asset {next(iter(ASSETS))!r}")
        address = web.checked_url(urljoin(url, collection["assets"][assets[0]]["href"]))
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise SolarBoostError(f"{url}: is not a STAC catalogue or collection ({error!r:.200})") from None
    chosen = {ours: NAMES[ours] for ours in known.kinds} | options.pairs("variable")
    data = open_archive(address, ASSETS[assets[0]])
    data = data.drop_vars([other for other in data.data_vars if other not in chosen.values()])
    archive = Archive(address, data, replace(options, variable=tuple(f"{k}={v}" for k, v in chosen.items())))
    archive.source, archive.kinds, archive.least_delay = name, known.kinds, known.least_delay
    text = str(collection.get("attribution") or "Data processed by dynamical.org").rstrip(".")
    archive.credit = (f"{text} (CC BY 4.0)", f"https://dynamical.org/catalog/{known.collection}/")
    return archive


def _document(url: str) -> Any:
    if (reply := web.download(url)).status != 200:
        raise SolarBoostError(f"{url}: answered with status {reply.status}")
    return json.loads(reply.body)
