"""Choosing among a model's versions."""

from __future__ import annotations

import pandas as pd

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.storage import PathLike

from .folder import ModelFolder


class Versions:
    """A model's versions. Each `train` and `update` publishes one, and forecasts use the current one.

    Parameters
    ----------
    path : str or path
        The model's folder, or its s3:// URL.

    Examples
    --------
    With the store and the model of the package's own example:

    >>> import solarboost_dist as sb
    >>> len(sb.Versions("city.model").list())
    1
    """

    def __init__(self, path: PathLike) -> None:
        self._folder = ModelFolder(path)

    def list(self) -> pd.DataFrame:
        """List the versions, oldest first.

        Returns
        -------
        pandas.DataFrame
            `version`; `kind` ("train", "update" or "rejected"); the times `created`, `trained_until` and
            `capacities_to` as text; and whether it is `current` and `pinned`.

        Examples
        --------
        With the store and the model of the package's own example:

        >>> import solarboost_dist as sb
        >>> versions = sb.Versions("city.model")
        >>> versions.list()[["version", "kind", "current"]]
           version   kind  current
        0        1  train     True
        """
        index = self._folder.index()
        table = pd.DataFrame(index["versions"]).drop(columns="replaces")
        table["current"] = table["version"] == index["current"]
        table["pinned"] = table["current"] & index["pinned"]
        return table

    def pin(self, version: int) -> None:
        """Make a version current, and keep it so until `unpin`, whatever is published meanwhile.

        Parameters
        ----------
        version : int
            Its number.

        Examples
        --------
        With the store and the model of the package's own example:

        >>> import shutil
        >>> import solarboost_dist as sb
        >>> _ = shutil.copytree("city.model", "pin.model")  # To leave the original as it is.
        >>> versions = sb.Versions("pin.model")
        >>> versions.pin(1)
        >>> sb.update("city.zarr", "pin.model")
        2
        >>> sb.info("pin.model")["version"]
        1
        """
        with self._folder.editing() as index:
            index["current"], index["pinned"] = self._folder.require_version(index, version), True

    def unpin(self) -> None:
        """Let the next `train` or `update` become current again.

        Examples
        --------
        With the store and the model of the package's own example:

        >>> import shutil
        >>> import solarboost_dist as sb
        >>> _ = shutil.copytree("city.model", "unpin.model")  # To leave the original as it is.
        >>> versions = sb.Versions("unpin.model")
        >>> versions.pin(1)
        >>> versions.unpin()
        >>> list(versions.list()["pinned"])
        [False]
        """
        with self._folder.editing() as index:
            index["pinned"] = False

    def rollback(self, to: int | None = None) -> int:
        """Make another version current. The next `update` goes on from it.

        Parameters
        ----------
        to : int, optional
            Its number. By default it is the version that the current one replaced.

        Returns
        -------
        int
            The number of the version that is now current.

        Examples
        --------
        With the store and the model of the package's own example:

        >>> import shutil
        >>> import solarboost_dist as sb
        >>> _ = shutil.copytree("city.model", "rollback.model")  # To leave the original as it is.
        >>> versions = sb.Versions("rollback.model")
        >>> sb.update("city.zarr", "rollback.model")
        2
        >>> versions.rollback()
        1
        """
        with self._folder.editing() as index:
            if to is None:
                (replaced,) = (e["replaces"] for e in index["versions"] if e["version"] == index["current"])
                # That one may have been pruned since, and then the newest before it stands in.
                older = [e["version"] for e in index["versions"] if e["version"] <= (replaced or 0)]
                if not older:
                    raise SolarBoostError(
                        f"{self._folder.root}: has no version before {index['current']} to go back to"
                    )
                to = max(older)
            index["current"] = self._folder.require_version(index, to)
        return to

    def prune(self, keep: int) -> int:
        """Delete old versions. The current one always stays.

        Parameters
        ----------
        keep : int
            How many of the newest to keep; at least 1.

        Returns
        -------
        int
            How many were deleted.

        Examples
        --------
        With the store and the model of the package's own example:

        >>> import shutil
        >>> import solarboost_dist as sb
        >>> _ = shutil.copytree("city.model", "prune.model")  # To leave the original as it is.
        >>> versions = sb.Versions("prune.model")
        >>> sb.update("city.zarr", "prune.model")
        2
        >>> versions.prune(keep=1)
        1
        """
        if keep < 1:
            raise SolarBoostError(f"cannot keep {keep} versions: keep at least 1")
        with self._folder.editing() as index:
            before = index["versions"]
            index["versions"] = [e for e in before if e in before[-keep:] or e["version"] == index["current"]]
        return len(before) - len(index["versions"])
