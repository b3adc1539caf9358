"""The job's TOML file. Paths in it are relative to the file."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.options.reading import FILE_OPTIONS, ReadOptions
from solarboost_dist.options.settings import Settings
from solarboost_dist.options.toml_files import TomlTable, read_toml, toml_text
from solarboost_dist.storage import Location, PathLike

if TYPE_CHECKING:
    from solarboost_dist.fetching.services import Origin


@dataclass(frozen=True)
class Limits:
    """The `[limits]` table. examples/job.toml explains each key."""

    minutes: float = 50.0
    retrain_days: float = 7.0
    # A retrained model is compared with the current one over this many days, which it does not train on.
    trial_days: int = 5
    worse_by: float = 0.1
    model_warn_days: float = 21.0
    model_fail_days: float = 90.0
    weather_warn_hours: float = 30.0
    weather_fail_hours: float = 72.0
    missing_fail_share: float = 0.1
    readings_warn_days: float = 4.0
    keep_versions: int = 30
    intraday_minutes: float = 5.0
    keep_intraday_days: int = 30


@dataclass(frozen=True)
class ForecastFormat:
    """The `[forecast]` table: what forecast.csv holds."""

    days: int = 1
    layout: str = "long"
    total: bool = True
    fallback: bool = False
    # None for the usual three.
    quantiles: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Regions:
    """The `[regions]` table."""

    # Their data stays in the store, but they get no more, and no forecast.
    retired: list[str] = field(default_factory=list)
    # Each new name, by the old one.
    renamed: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    """A `[sources.NAME]` table: another provider's weather."""

    # Patterns of files.
    weather: list[Location]
    # The job's, changed by the table's other keys.
    read: ReadOptions


@dataclass(frozen=True)
class _FetchKeys:
    """The keys of `[fetch]`, besides those that it shares with `[read]`."""

    service: str = ""
    endpoint: str = ""
    model: str = ""
    previous_runs: bool = False
    source: str = ""
    intraday: bool = True
    minutes: float = 10.0


@dataclass(frozen=True)
class Fetch:
    """The `[fetch]` table: weather that the job gets by itself."""

    origin: Origin
    source: str | None
    # Whether intraday runs fetch too, and how long a fetch may take.
    intraday: bool
    minutes: float
    # The job's, changed by the table's other keys.
    read: ReadOptions


@dataclass(frozen=True)
class Cluster:
    """The `[cluster]` table, as the arguments of `connect`. Zero or empty means the default."""

    workers: int = 0
    threads: int = 0
    scheduler: str = ""


@dataclass(frozen=True)
class Config:
    """A whole job file. Each field is one of its keys or tables."""

    store: Location
    model: Location
    out: Location
    # Patterns of files, for "weather", "power" and "capacity".
    inputs: dict[str, list[Location]]
    read: ReadOptions
    train: Settings
    forecast: ForecastFormat = field(default_factory=ForecastFormat)
    limits: Limits = field(default_factory=Limits)
    cluster: Cluster = field(default_factory=Cluster)
    regions: Regions = field(default_factory=Regions)
    sources: dict[str, Source] = field(default_factory=dict)
    fetch: Fetch | None = None

    @property
    def fetches_main_source(self) -> bool:
        """Otherwise the main weather comes as files, and any that is fetched is a further source."""
        return self.fetch is not None and "weather" not in self.inputs


TOP_LEVEL = [*(f.name for f in fields(Config)), "s3_endpoint"]
SHARED_OPTIONS = ("timezone", "issue_time", "regions", "region_field", "region", "history_days")


def _known(section: str, values: Any, names: list[str]) -> TomlTable:
    """Return the table `values`, or raise if it has a key that is not among `names`."""
    if not isinstance(values, dict):
        raise SolarBoostError(f"{section} must be a table")
    if unknown := [name for name in values if name not in names]:
        raise SolarBoostError(f"{section} has the unknown key {some(unknown)}; it takes {', '.join(names)}")
    return values


def _section(kind: Any, name: str, record: TomlTable) -> Any:
    """The table `name` as the dataclass `kind`. Each value must have the type of its default."""
    values = _known(f"[{name}]", record.get(name, {}), [f.name for f in fields(kind)])
    for key, value in values.items():
        wanted = type(getattr(kind, key))
        if type(value) not in ((int, float) if wanted is float else (wanted,)) or (
            wanted in (int, float) and not value >= 0
        ):
            what = {
                str: "text",
                bool: "true or false",
                int: "a whole number, not negative",
                float: "a number, not negative",
            }
            raise SolarBoostError(f"[{name}] {key} is {value!r}, but must be {what[wanted]}")
    return kind(**values)


def _forecast(record: TomlTable) -> ForecastFormat:
    values = dict(_known("[forecast]", record.get("forecast", {}), [f.name for f in fields(ForecastFormat)]))
    given = values.pop("quantiles", None)
    form: ForecastFormat = _section(ForecastFormat, "forecast", {"forecast": values})
    if given is None:
        return form
    from solarboost_dist.forecast import checked_quantiles  # Slow to import, and `ingest` has no use for it.

    if not isinstance(given, list) or not all(type(value) in (int, float) for value in given):
        raise SolarBoostError("[forecast] quantiles must be a list of numbers, as in [0.05, 0.5, 0.95]")
    try:
        return replace(form, quantiles=checked_quantiles(given))
    except SolarBoostError as error:
        raise SolarBoostError(f"[forecast] {error}") from None


def _locator(file: Location, record: TomlTable) -> Callable[[Any], Location]:
    """A function that turns a path in the job `file` into a `Location`."""
    endpoint = record.get("s3_endpoint")

    def locate(text: Any) -> Location:
        if not isinstance(text, str) or not text:
            raise SolarBoostError(f"{text!r} is not a path")
        whole = "://" in text or os.path.isabs(os.path.expanduser(text))
        return Location.of(text if whole else (file.parent / text).url, endpoint and str(endpoint))

    return locate


def read_options(path: PathLike) -> ReadOptions:
    """The `[read]` table of a job file."""
    file, record = Location.of(path), read_toml(path)
    try:
        return _read_options(file, record)
    except SolarBoostError as error:
        raise SolarBoostError(f"{file}: {error}") from None


def _read_options(file: Location, record: TomlTable, section: str = "[read]") -> ReadOptions:
    given = record.get("read", {})
    given = (
        {key.replace("-", "_"): value for key, value in given.items()} if isinstance(given, dict) else given
    )
    options = ReadOptions(**_known(section, given, [f.name for f in fields(ReadOptions)]))
    files: dict = {
        name: _locator(file, record)(text) for name in FILE_OPTIONS if (text := getattr(options, name))
    }
    return replace(options, **files)


def _regions(record: TomlTable) -> Regions:
    regions = Regions(**_known("[regions]", record.get("regions", {}), ["retired", "renamed"]))
    if not isinstance(regions.retired, list) or not all(isinstance(name, str) for name in regions.retired):
        raise SolarBoostError('[regions] retired must be a list of names, as in ["Laiwu"]')
    if not isinstance(regions.renamed, dict) or not all(isinstance(n, str) for n in regions.renamed.values()):
        raise SolarBoostError(
            '[regions] renamed must give new names by the old ones, as in { "Old" = "New" }'
        )
    return regions


def _shared(record: TomlTable) -> TomlTable:
    """Of `[read]`, a source shares only what is about the store, and not about the main source's files."""
    return {k: value for k, value in record.get("read", {}).items() if k.replace("-", "_") in SHARED_OPTIONS}


def _fetch(file: Location, record: TomlTable) -> Fetch | None:
    """Without weather files, all of `[read]` is about the weather that is fetched."""
    if "fetch" not in record:
        return None
    from solarboost_dist.fetching.services import FORMATS, Origin  # Slow to import.

    if not isinstance(record["fetch"], dict):
        raise SolarBoostError("[fetch] must be a table")
    names = [f.name for f in fields(_FetchKeys)]
    table = {key.replace("-", "_"): value for key, value in record["fetch"].items()}
    _known("[fetch]", table, [*names, *(f.name for f in fields(ReadOptions))])
    keys = _section(
        _FetchKeys, "fetch", {"fetch": {name: table.pop(name) for name in names if name in table}}
    )
    if not keys.minutes > 0:
        raise SolarBoostError("[fetch] minutes must be above zero")
    endpoint = keys.endpoint or None
    if endpoint and keys.service in FORMATS and not endpoint.startswith(("http://", "https://")):
        endpoint = _locator(file, record)(endpoint)
    try:
        origin = Origin(keys.service, endpoint, keys.model or None, keys.previous_runs)
    except SolarBoostError as error:
        raise SolarBoostError(f"[fetch] {str(error).replace('--', '')}") from None
    shared = _shared(record) if "weather" in record.get("inputs", {}) else record.get("read", {})
    read = _read_options(file, record | {"read": shared | table}, "[fetch]")
    return Fetch(origin, keys.source.strip() or None, keys.intraday, keys.minutes, read)


def _sources(file: Location, record: TomlTable) -> dict[str, Source]:
    tables, sources, shared = record.get("sources", {}), {}, _shared(record)
    for name, table in tables.items() if isinstance(tables, dict) else [("NAME", None)]:
        if not isinstance(table, dict) or "weather" not in table:
            raise SolarBoostError(f'[sources.{name}] must be a table with weather = "FILES"')
        own = shared | {key: value for key, value in table.items() if key != "weather"}
        read = _read_options(file, record | {"read": own}, f"[sources.{name}]")
        sources[name] = Source(_patterns(file, record, table["weather"]), read)
    return sources


def _patterns(file: Location, record: TomlTable, paths: Any) -> list[Location]:
    return list(map(_locator(file, record), paths if isinstance(paths, list) else [paths]))


def out_folder(path: PathLike) -> Location | None:
    """The `out` of a job file that may be faulty otherwise."""
    try:
        record = read_toml(path)
        return _locator(Location.of(path), record)(record.get("out"))
    except (SolarBoostError, OSError):
        return None


def read_config(path: PathLike) -> Config:
    file, record = Location.of(path), read_toml(path)
    locate = _locator(file, record)
    try:
        _known("the file", record, TOP_LEVEL)
        if missing := [key for key in ("store", "model", "out") if key not in record]:
            raise SolarBoostError(f"{some(missing)} must be given")
        inputs = _known("[inputs]", record.get("inputs", {}), ["weather", "power", "capacity"])
        config = Config(
            store=locate(record["store"]),
            model=locate(record["model"]),
            out=locate(record["out"]),
            inputs={kind: _patterns(file, record, paths) for kind, paths in inputs.items()},
            read=_read_options(file, record),
            train=Settings.of(
                **_known("[train]", record.get("train", {}), [f.name for f in fields(Settings)])
            ),
            forecast=_forecast(record),
            limits=_section(Limits, "limits", record),
            cluster=_section(Cluster, "cluster", record),
            regions=_regions(record),
            sources=_sources(file, record),
            fetch=_fetch(file, record),
        )
        if config.forecast.layout not in ("long", "daily") or not 1 <= config.forecast.days <= 16:
            raise SolarBoostError("[forecast] layout must be 'long' or 'daily', and days from 1 to 16")
        if not min(config.limits.minutes, config.limits.trial_days, config.limits.keep_versions) > 0:
            raise SolarBoostError("[limits] minutes, trial_days and keep_versions must be above zero")
        if not min(config.limits.intraday_minutes, config.limits.keep_intraday_days) > 0:
            raise SolarBoostError("[limits] intraday_minutes and keep_intraday_days must be above zero")
    except SolarBoostError as error:
        raise SolarBoostError(f"{file}: {error}") from None
    return config


def save_read_options(path: PathLike, options: ReadOptions) -> None:
    """Set the `[read]` table of a job file, leaving the rest of its text as it is."""
    import tomlkit

    file = Location.of(path)
    if file.exists():
        _known(f"{file}: the file", read_toml(file), TOP_LEVEL)
    document = tomlkit.parse(toml_text(file) if file.exists() else "")
    values = {f.name: value for f in fields(options) if (value := getattr(options, f.name)) != f.default}
    document["read"] = values | {
        name: Location.of(values[name]).url for name in FILE_OPTIONS if name in values
    }
    file.write(tomlkit.dumps(document).encode())
