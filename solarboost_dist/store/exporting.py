"""`export`: a store as plain Zarr or NetCDF, for tools that know nothing of its layout."""

from __future__ import annotations

import logging
import re
import unicodedata
from collections.abc import Iterable

from solarboost_dist.errors import SolarBoostError, counted, some
from solarboost_dist.storage import Location, PathLike
from solarboost_dist.storage.datasets import POSITION, write_groups

from .datasets import region_datasets
from .reader import Store

log = logging.getLogger(__name__)
CHUNK_BYTES = 2**23
# File systems and NetCDF take names of 255 bytes, and a character has up to four.
LONGEST_NAME = 60


def export(store: PathLike, out: PathLike, *, source: str | None = None) -> None:
    """Write a store as plain Zarr or NetCDF, with a group for each region as `open_store` gives it.

    `xarray.open_datatree` opens the result. A character that cannot be in a group's name becomes "_", and the
    group's attribute `region` has the real name.

    Parameters
    ----------
    store : str or path
        The store's folder, or its s3:// URL.
    out : str or path
        A name that ends with .zarr or .nc. If it exists, it must be an earlier export.
    source : str, optional
        Whose weather to write. By default it is the main source's.

    Examples
    --------
    With the store and the model of the package's own example:

    >>> import solarboost_dist as sb
    >>> import xarray as xr
    >>> sb.export("city.zarr", "plain.zarr")
    >>> xr.open_zarr("plain.zarr", group="region01")["weather"].dims
    ('time', 'grid', 'feature')
    """
    import dask

    opened, where = Store.open(store), Location.of(out)
    if not where.url.lower().endswith((".zarr", ".nc")):
        raise SolarBoostError(f"{where}: cannot tell the format; end the name with .zarr or .nc")
    if where.url.startswith(f"{opened.root.url}/"):
        raise SolarBoostError(f"{where}: lies inside the store; choose another path")
    if not (regions := region_datasets(opened, source)):
        raise SolarBoostError(f"{opened.root}: holds no region to export")
    groups = {}
    for group, (name, data) in zip(group_names(regions), regions.items()):
        steps = max(1, CHUNK_BYTES // (4 * data.sizes["grid"] * data.sizes["feature"]))
        groups[group] = data.assign(weather=data["weather"].chunk(time=steps))
        groups[group].attrs[POSITION] = len(groups)
        if left := len(opened.readings(name).times) - int(data["power"].count()):
            log.warning("%s: %s outside the weather's period left out", name, counted(left, "reading"))
    with dask.config.set(scheduler="threads"):  # A client's workers could not write to this disk.
        write_groups(groups, where, "export")
    log.info("wrote %s, with the group%s %s", where, "s" * (len(groups) > 1), some(groups))


def group_names(regions: Iterable[str]) -> list[str]:
    """Distinct names that Zarr, NetCDF and a file system all accept.

    >>> group_names(["a/b", "a_b", "..", "西城"])
    ['a_b_2', 'a_b', '_.', '西城']
    """
    wanted = list(regions)
    taken, found = {"zarr.json", *(name.casefold() for name in wanted)}, []
    for name in wanted:
        safe = unicodedata.normalize("NFC", name)[:LONGEST_NAME]
        safe = base = re.sub(r"^\W|[/\\\x00-\x1f\x7f]|\s$", "_", safe).replace("__", "_") or "_"
        number = 1
        while (safe != name or name == "zarr.json") and safe.casefold() in taken:
            safe = f"{base}_{(number := number + 1)}"
        taken.add(safe.casefold())
        found.append(safe)
    return found
