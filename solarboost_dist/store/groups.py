"""One Zarr group: an array with its times. A group is named by its content, and never changes."""

from __future__ import annotations

import hashlib

import numpy as np

from solarboost_dist.errors import SolarBoostError, is_explained
from solarboost_dist.storage import Location

# Zarr's file for each group and array. The root group's is the manifest.
METADATA = "zarr.json"
CHUNK_BYTES = 2**20
# No stored value is infinite, so a chunk that has gone missing shows.
FILL = -np.inf


def group_path(kind: str, owner: str, *arrays: np.ndarray) -> str:
    """KIND/HASH. The same data of the same `owner` gets the same path, so a rewrite changes nothing."""
    digest = hashlib.sha256(owner.encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return f"{kind}/{digest.hexdigest()[:20]}"


def write_group(
    root: Location,
    path: str,
    times: np.ndarray,
    values: np.ndarray,
    labels: dict[str, list[str]],
    beside: dict[str, np.ndarray] | None = None,
) -> None:
    """Write `values`, whose first axis is time. `labels` names the other axes, and the items along each.

    `beside` are further arrays of whole numbers, with one for each row.
    """
    import xarray as xr
    from zarr.codecs import BloscCodec, Crc32cCodec
    from zarr.storage import MemoryStore

    name = path.split("/")[0]
    coords = {"time": times.astype("datetime64[s]"), **{k: np.array(v, object) for k, v in labels.items()}}
    along = {key: ("time", numbers.astype(np.int64)) for key, numbers in (beside or {}).items()}
    data = xr.Dataset({name: (tuple(coords), values)}, coords | along)
    rows = min(len(times), max(1, CHUNK_BYTES // values[0].nbytes))
    codecs = (BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec())
    # `_FillValue` is xarray's own marker for missing values. Ours are plain NaN.
    shared = {"compressors": codecs, "_FillValue": None}
    whole = {"dtype": "int64", "fill_value": np.iinfo(np.int64).min, **shared}
    encoding = {
        name: {"chunks": (rows, *values.shape[1:]), "fill_value": FILL, **shared},
        "time": {"units": "seconds since 1970-01-01", **whole},
        **dict.fromkeys(along, whole),
    }
    parts: dict = {}  # Each file's content, by its path in the group.
    data.to_zarr(MemoryStore(parts), mode="w", encoding=encoding, zarr_format=3, consolidated=False)
    # The group's own zarr.json goes last, so that whoever sees it sees the whole group.
    order = sorted(parts, key=lambda key: (key == METADATA, key))
    root.write_files({f"{path}/{key}": parts.pop(key).to_bytes() for key in order})


def read_array(root: Location, path: str, name: str | None = None, rows: slice = slice(None)) -> np.ndarray:
    """Some `rows` of a group's values, or of its array `name`. A broken or missing Zarr chunk is an error."""
    import zarr

    from solarboost_dist.storage.zarr_store import ZarrFolder

    where = root / path / (name or path.split("/")[0])
    advice = "restore the store from a backup, or ingest it again"
    try:
        array = zarr.open_array(ZarrFolder(where), mode="r", zarr_format=3)
        values = np.asarray(array[rows])
    except Exception as error:  # Each codec raises a kind of its own.
        if is_explained(error):
            raise
        cause = str(error).split(". ")[0][:120]
        raise SolarBoostError(f"{where}: a chunk is broken or missing ({cause}); {advice}") from error
    if values.size and (values.reshape(len(values), -1)[:, 0] == array.fill_value).any():
        raise SolarBoostError(f"{where}: a chunk is missing; {advice}")
    return values
