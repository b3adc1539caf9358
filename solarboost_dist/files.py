"""Local paths and s3:// URLs behind one type, with writes that are whole or absent."""

from __future__ import annotations

import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec

from .errors import SolarBoostError, require

ENDPOINT_VARIABLE = "SOLARBOOST_S3_ENDPOINT"


@dataclass(frozen=True)
class Location:
    """A file or folder. It carries the S3 endpoint to workers, and never a credential."""

    url: str
    endpoint: str | None = None

    @classmethod
    def of(cls, path: PathLike, endpoint: str | None = None) -> Location:
        if isinstance(path, Location):
            return path
        text = os.fspath(path)
        scheme = re.match(r"([a-z][a-z0-9+]+)://", text)
        if not scheme:
            return cls(os.path.abspath(os.path.expanduser(text)))
        if scheme[1] != "s3":
            raise SolarBoostError(f"{scheme[0]} is not supported: give a local path or an s3:// URL")
        endpoint = endpoint or os.environ.get(ENDPOINT_VARIABLE) or os.environ.get("AWS_ENDPOINT_URL")
        if re.match(r"s3://[^/]*[:@]", text) or "@" in (endpoint or ""):
            raise SolarBoostError(
                "an S3 URL or endpoint must not hold credentials: "
                "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead"
            )
        require("s3fs", "s3", "an s3:// URL")
        return cls(text.rstrip("/"), endpoint)

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> Location:
        return Location(f"{self.url}/{name}", self.endpoint)

    @property
    def remote(self) -> bool:
        return self.url.startswith("s3://")

    @property
    def name(self) -> str:
        return os.path.basename(self.url)

    @property
    def options(self) -> dict[str, Any]:
        """fsspec's storage options. Listings are not cached, as other processes write too."""
        if not self.remote:
            return {}
        options: dict[str, Any] = {"use_listings_cache": False}
        if self.endpoint:
            options["endpoint_url"] = self.endpoint
        return options

    @property
    def fs(self) -> Any:
        return fsspec.filesystem("s3" if self.remote else "file", **self.options)

    @contextmanager
    def _named(self) -> Iterator[None]:
        """S3's errors do not say what they are about."""
        try:
            yield
        except OSError as error:
            if not self.remote or error.filename:
                raise
            cause = "no such file" if str(error) in self.url else str(error)
            raise type(error)(error.errno, cause, self.url) from error

    def zarr(self, read_only: bool = False) -> Any:
        from zarr.storage import FsspecStore, LocalStore

        if self.remote:
            return FsspecStore.from_url(self.url, storage_options=self.options, read_only=read_only)
        return LocalStore(self.url, read_only=read_only)

    def exists(self) -> bool:
        with self._named():
            return bool(self.fs.exists(self.url))

    def is_file(self) -> bool:
        return bool(self.fs.isfile(self.url))

    def names(self) -> list[str]:
        """What the folder holds; nothing if it does not exist."""
        try:
            with self._named():
                return sorted(os.path.basename(p.rstrip("/")) for p in self.fs.ls(self.url, detail=False))
        except FileNotFoundError:
            return []

    def read(self) -> bytes:
        with self._named():
            return bytes(self.fs.cat_file(self.url))

    def read_json(self) -> Any:
        try:
            return json.loads(self.read())
        except ValueError as error:
            raise SolarBoostError(f"{self}: is damaged, not valid JSON ({error})") from error

    def write(self, data: bytes) -> None:
        """Replace the file in one step. An S3 object appears only when it is complete."""
        if self.remote:
            with self._named():
                self.fs.pipe_file(self.url, data)
            return
        target = Path(os.path.realpath(self.url))
        if target.is_dir():
            raise SolarBoostError(f"{self}: is a folder, but a file is to be written there")
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def write_json(self, value: Any) -> None:
        self.write(json.dumps(value, ensure_ascii=False, allow_nan=False).encode())

    def remove(self) -> None:
        if not self.exists():
            return
        if self.remote:
            # Listed first, because rm() would read brackets or stars in a name as a pattern.
            for key in self.fs.find(self.url):
                self.fs.rm_file(key)
        else:
            self.fs.rm(self.url, recursive=True)


PathLike = str | os.PathLike[str] | Location


def check_format(where: Location, found: object, known: int) -> None:
    if not isinstance(found, int):
        raise SolarBoostError(f"{where}: is damaged, it states no format version")
    if found > known:
        raise SolarBoostError(
            f"{where}: has format version {found}, newer than this release knows ({known}); "
            "upgrade solarboost-dist to open it"
        )


def claim(folder: Location, kind: str) -> bool:
    """Mark `folder` as ours unless it holds something else; return whether it was empty.

    The mark comes first, so what a killed first run leaves is recognised by the next one.
    """
    mark = f".solarboost-{kind}"
    if folder.is_file():
        raise SolarBoostError(f"{folder}: is a file, not a {kind}; choose another path")
    names = [name for name in folder.names() if not name.endswith(".partial")]
    if names and mark not in names and not _has_index(folder, kind):
        raise SolarBoostError(f"{folder}: holds something that is not a {kind}; choose another path")
    if mark not in names:
        (folder / mark).write(b"")
    return not names


def _has_index(folder: Location, kind: str) -> bool:
    """Whether a copy that lost its hidden files is ours all the same."""
    indexes = (folder / name for name in ("zarr.json", "index.json"))
    return any(f'"solarboost-{kind}"'.encode() in index.read() for index in indexes if index.is_file())
