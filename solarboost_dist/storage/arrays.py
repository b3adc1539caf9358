"""Named arrays as the bytes of an .npz file, without pickles."""

import io
import zipfile
from collections.abc import Iterable
from typing import Any

import numpy as np


def packed(arrays: Iterable[tuple[str, Any]]) -> bytes:
    """From names and values. Unlike `numpy.savez`, it needs only one of them in memory at a time."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, values in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, values, allow_pickle=False)
    return buffer.getvalue()


def unpacked(data: bytes) -> dict[str, np.ndarray]:
    with np.load(io.BytesIO(data), allow_pickle=False) as file:
        return dict(file)
