"""A trained model in memory, and its form as files: XGBoost's own format, arrays and JSON."""

from __future__ import annotations

import dataclasses
import io
import json
import zipfile
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.features import Inputs, Recipe, Site, Source
from solarboost_dist.model import trees
from solarboost_dist.options.settings import Settings
from solarboost_dist.storage import Location, check_format
from solarboost_dist.store import Region, Store
from solarboost_dist.times import Axis, Calendar, iso, spell

from . import probe

FORMAT_VERSION = 1
# The arrays of a `RegionFit` that have a row for each block.
DAILY = ("level", "shares", "spread", "shift", "register", "energy", "reading_digests", "weather_digests")


@dataclass
class RegionFit:
    name: str
    grids: list[str]
    # Blocks begin at this local hour; the first is `first_day`. From `trained_to` on, the trees
    # have seen none of them, and they hold the filter's estimates instead of the smoother's.
    hour: int
    first_day: int
    trained_to: int
    # Output per irradiance in the long run, and the factor that puts the register in the power's unit.
    ratio: float
    unit_factor: float
    # Of each grid: its cell, its starting share, and its coordinates (NaN if unknown).
    cells: np.ndarray
    prior: np.ndarray
    coordinates: np.ndarray
    basis: np.ndarray
    # Rows of (time, MW) if the register was estimated from the readings, else empty.
    own_register: np.ndarray
    level: np.ndarray
    shares: np.ndarray
    spread: np.ndarray
    shift: np.ndarray
    register: np.ndarray
    energy: np.ndarray
    reading_digests: np.ndarray
    weather_digests: np.ndarray
    # The filter's belief before each of `anchor_days`, to replay from.
    anchor_days: np.ndarray
    anchor_J: np.ndarray
    anchor_h: np.ndarray
    # Tables as in `quality.runs` and `bands`.
    flagged: np.ndarray
    errors: np.ndarray

    @classmethod
    def empty(cls, region: Region, site: Site, hour: int, first_day: int, basis: np.ndarray) -> RegionFit:
        """A region before its first block."""
        grids, (cells, size) = len(region.grids), basis.shape
        return cls(
            region.name,
            region.grids,
            hour,
            first_day,
            trained_to=first_day,
            ratio=1.0,
            unit_factor=1.0,
            cells=site.cells,
            prior=np.ones(grids) if region.prior is None else np.array(region.prior),
            coordinates=np.full((grids, 2), np.nan) if region.coordinates is None else region.coordinates,
            basis=basis,
            own_register=np.empty((0, 2)),
            level=np.empty(0),
            shares=np.empty((0, cells), np.float32),
            spread=np.empty((0, cells), np.float32),
            shift=np.empty(0),
            register=np.empty(0),
            energy=np.empty((0, 2)),
            reading_digests=np.empty(0, np.uint32),
            weather_digests=np.empty(0, np.uint32),
            anchor_days=np.empty(0, np.int64),
            anchor_J=np.empty((0, size, size)),
            anchor_h=np.empty((0, size)),
            flagged=np.empty((0, 4)),
            errors=np.empty((0, 5)),
        )

    def replace(self, **changes: Any) -> RegionFit:
        return dataclasses.replace(self, **changes)

    @property
    def next_day(self) -> int:
        return self.first_day + len(self.level)

    @property
    def located(self) -> bool:
        return not np.isnan(self.coordinates).any()

    @property
    def site(self) -> Site:
        return Site.of(self.cells, self.coordinates if self.located else None, self.prior)

    def by_grid(self, values: np.ndarray) -> np.ndarray:
        """Divide each cell's amount (the last axis) among its grids."""
        weight = self.prior + 1e-12
        return np.asarray(values[..., self.cells] * (weight / np.bincount(self.cells, weight)[self.cells]))


@dataclass(frozen=True)
class UnitOutput:
    """The function f: a physical start plus trees."""

    start: np.ndarray
    trees: bytes

    def __call__(self, inputs: Inputs) -> np.ndarray:
        """step × cell, for the active steps."""
        return np.asarray(inputs.start(self.start) + trees.evaluate(self.trees, inputs.matrix()))


@dataclass
class Model:
    settings: Settings
    recipe: Recipe
    timezone: str
    function: UnitOutput
    rounds: int
    # The readings trained on, in seconds; the end is exclusive.
    trained_from: int
    trained_until: int
    regions: dict[str, RegionFit]
    # Regions of the store that had nothing to train on.
    skipped: list[str] = field(default_factory=list)
    version: int = 0

    def calendar(self, name: str) -> Calendar:
        return Calendar(self.timezone, self.regions[name].hour)

    def check(self, store: Store) -> None:
        """Refuse a store whose weather is not what the trees were trained on."""
        known = self.recipe.variables
        if unknown := [v for v in store.variables if v not in known]:
            raise SolarBoostError(
                f"{store.root}: the model does not know the variable {some(unknown)}; "
                f"it was trained on {some(known)}"
            )
        if lacking := [v for v in known if v not in store.variables]:
            raise SolarBoostError(f"{store.root}: lacks the variable {some(lacking)}, which the model needs")
        if store.axis != self.recipe.axis:
            ours, theirs = (f"{spell(a.step)} steps from {a.phase} s" for a in (self.recipe.axis, store.axis))
            raise SolarBoostError(f"{store.root}: has {theirs} past midnight, but the model has {ours}")

    def source(self, store: Store, name: str) -> Source:
        """The region's inputs from `store`, with grids matched by name."""
        fit, grids = self.regions[name], store.region(name).grids
        if odd := sorted(set(grids) ^ set(fit.grids)):
            raise SolarBoostError(
                f"{store.root}: region {name!r} has other grids than the model; "
                f"only one of them has {some(odd)}"
            )
        cell = dict(zip(fit.grids, fit.cells))
        site = fit.site
        site = Site(np.array([cell[grid] for grid in grids]), site.coordinates, site.prior)
        return Source(self.recipe, site, store.weather(name, self.recipe.variables))

    def describe(self) -> dict[str, Any]:
        def region(fit: RegionFit) -> dict[str, Any]:
            return {
                "region": fit.name,
                "grids": len(fit.grids),
                "capacities_to": iso(self.calendar(fit.name).start(fit.next_day), self.timezone),
                "register": "estimated" if len(fit.own_register) else "given",
                "register_mw": float(f"{fit.register[-1]:.6g}"),
                "level": round(float(fit.level[-1]), 3),
                "flagged_periods": len(fit.flagged),
            }

        return {
            "kind": "model",
            "format_version": FORMAT_VERSION,
            "version": self.version,
            "timezone": self.timezone,
            "step": spell(self.recipe.axis.step),
            "trained_from": iso(self.trained_from, self.timezone),
            "trained_until": iso(self.trained_until, self.timezone),
            "trees": self.rounds,
            "features": self.recipe.names,
            "settings": asdict(self.settings),
            "regions": [region(fit) for fit in self.regions.values()],
        }

    def files(self) -> dict[str, bytes]:
        """The content of a version's folder."""
        arrays: dict[str, Any] = {}
        regions = []
        for number, fit in enumerate(self.regions.values()):
            values = {f.name: getattr(fit, f.name) for f in fields(fit)}
            arrays |= {f"{number}/{k}": v for k, v in values.items() if isinstance(v, np.ndarray)}
            regions.append({k: v for k, v in values.items() if not isinstance(v, np.ndarray)})
        record = {
            "format_version": FORMAT_VERSION,
            "settings": asdict(self.settings),
            "recipe": asdict(self.recipe),
            "features": self.recipe.names,
            "start": dict(zip(self.recipe.terms, self.function.start.tolist())),
            "regions": regions,
            **{name: getattr(self, name) for name in _PLAIN},
            "probe": probe.taken(self.recipe, self.function.start, self.function.trees),
        }
        return {
            "arrays.npz": packed(arrays),
            **({"trees.json": self.function.trees} if self.rounds else {}),
            "model.json": json.dumps(record, ensure_ascii=False, allow_nan=False).encode(),
        }

    @classmethod
    def load(cls, folder: Location, version: int, verify: bool) -> Model:
        try:
            record = json.loads((folder / "model.json").read())
            check_format(folder, record.get("format_version"), FORMAT_VERSION)
            arrays = unpacked((folder / "arrays.npz").read())
            fits = [
                RegionFit(
                    **plain, **{k.split("/")[1]: v for k, v in arrays.items() if k.startswith(f"{number}/")}
                )
                for number, plain in enumerate(record["regions"])
            ]
            recipe = Recipe(**{**record["recipe"], "axis": Axis(**record["recipe"]["axis"])})
            forest = trees.portable((folder / "trees.json").read()) if record["rounds"] else b""
            start = np.array([record["start"][term] for term in recipe.terms])
            if verify:
                probe.verify(str(folder), record.get("probe"), recipe, start, forest)
            return cls(
                settings=Settings(**record["settings"]),
                recipe=recipe,
                function=UnitOutput(start, forest),
                regions={fit.name: fit for fit in fits},
                version=version,
                **{name: record[name] for name in _PLAIN},
            )
        except (FileNotFoundError, zipfile.BadZipFile, EOFError, LookupError, TypeError, ValueError) as error:
            raise SolarBoostError(
                f"{folder}: is damaged ({error}); use `solarboost versions rollback`, or train again"
            ) from error


_PLAIN = ("timezone", "rounds", "trained_from", "trained_until", "skipped")


def packed(arrays: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def unpacked(data: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(data), allow_pickle=False) as file:
        return dict(file)


def thinned(days: list[int], end: int) -> list[int]:
    """Of the anchors before `end`, the oldest in each band of age: 0 days, 1–3, 4–15, 16–63 and so on."""
    bands = {((end - day).bit_length() + 1) // 2: day for day in sorted(days, reverse=True)}
    return sorted(bands.values())
