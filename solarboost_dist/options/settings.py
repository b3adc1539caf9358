"""Everything that decides what training computes."""

from __future__ import annotations

import math
import tomllib
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.storage import Location, PathLike

# name: (whole numbers only, lowest, highest)
LIMITS = {
    "rounds": (True, 0, 100_000),
    "depth": (True, 1, 12),
    "learning_rate": (False, 1e-6, 1),
    "leaf_hours": (False, 0, 1e6),
    "share_penalty": (False, 1e-3, 1e9),
    "level_penalty": (False, 1e-3, 1e9),
    "update_level_penalty": (False, 1e-3, 1e9),
    "start_penalty": (False, 1e-3, 1e9),
    "smoothness": (False, 0, 0.99),
    "modes": (True, 1, 4096),
    "max_rows": (True, 1000, math.inf),
    "grids": (True, 1, math.inf),
    "chunk_days": (True, 1, 100_000),
    "seed": (True, 0, 2**31 - 1),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Training settings, explained in docs/method.md. Penalties are stated for hourly data."""

    preset: str = "default"
    rounds: int | None = None
    depth: int = 4
    learning_rate: float = 0.15
    leaf_hours: float = 100.0
    share_penalty: float = 5e3
    level_penalty: float = 1e3
    update_level_penalty: float = 300.0
    start_penalty: float = 5.0
    smoothness: float = 0.8
    modes: int = 64
    max_rows: int = 1_200_000
    grids: int | None = None
    chunk_days: int | None = None
    screen: bool = True
    bands: bool = True
    exclude: tuple[str, ...] = ()
    seed: int = 0

    def __post_init__(self) -> None:
        if self.preset not in ("default", "paper"):
            raise SolarBoostError(f"setting preset: {self.preset!r} is neither 'default' nor 'paper'")
        for name, (whole, low, high) in LIMITS.items():
            value = getattr(self, name)
            if value is None and name in ("rounds", "grids", "chunk_days"):
                continue
            if isinstance(value, bool) or not isinstance(value, int if whole else int | float):
                raise SolarBoostError(f"setting {name}: {value!r} is not a {'whole ' * whole}number")
            if not low <= value <= high:
                raise SolarBoostError(f"setting {name}: {value!r} is outside {low:g} to {high:g}")
        for name in ("screen", "bands"):
            if not isinstance(getattr(self, name), bool):
                raise SolarBoostError(f"setting {name}: {getattr(self, name)!r} is neither true nor false")
        if not isinstance(self.exclude, list | tuple) or not all(isinstance(p, str) for p in self.exclude):
            raise SolarBoostError(
                "setting exclude: must be a list of periods such as '2024-03-01/2024-03-04'"
            )
        object.__setattr__(self, "exclude", tuple(self.exclude))

    @property
    def paper(self) -> bool:
        return self.preset == "paper"

    @classmethod
    def of(cls, **values: Any) -> Settings:
        """The defaults of the preset in `values`, changed by the rest of them."""
        known = [f.name for f in fields(cls)]
        if unknown := [name for name in values if name not in known]:
            raise SolarBoostError(f"unknown setting {some(unknown)}; the settings are {', '.join(known)}")
        base = cls()
        if values.get("preset") == "paper":
            base = cls(
                rounds=1000, depth=3, learning_rate=0.01, share_penalty=1e3, start_penalty=1.0, screen=False
            )
        return replace(base, **values)

    @classmethod
    def read(cls, path: PathLike, **overrides: Any) -> Settings:
        """Settings from a TOML file, as `tune` writes it."""
        values = read_toml(path)
        try:
            return cls.of(**{**values, **overrides})
        except SolarBoostError as error:
            raise SolarBoostError(f"{path}: {error}") from None

    def write(self, path: PathLike) -> None:
        import tomlkit

        Location.of(path).write(
            tomlkit.dumps({k: v for k, v in asdict(self).items() if v is not None}).encode()
        )


def toml_text(where: Location) -> str:
    if not where.is_file():
        raise SolarBoostError(f"{where}: no such file")
    data = where.read()
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise SolarBoostError(f"{where}: is not UTF-8 text; save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: PathLike) -> dict[str, Any]:
    where = Location.of(path)
    try:
        return tomllib.loads(toml_text(where))
    except tomllib.TOMLDecodeError as error:
        raise SolarBoostError(f"{where}: is not valid TOML: {error}") from None
