"""Errors that users can act on. The command prints their message, and no traceback."""

import importlib
from collections.abc import Iterable
from types import ModuleType


class SolarBoostError(Exception):
    """Bad input, or a failure whose message says what to do. `exit_code` is the command's."""

    exit_code = 1


class BusyError(SolarBoostError):
    """Another process holds the lock."""

    exit_code = 3


class ClusterError(SolarBoostError):
    """The Dask cluster cannot be reached, or cannot finish the work."""

    exit_code = 4


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that holds it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SolarBoostError(
            f"{purpose} needs the '{extra}' extra: in the project's folder, run pip install '.[{extra}]'"
        ) from error


def some(names: Iterable[object], limit: int = 6) -> str:
    """A short quoted list of names, for a message."""
    items = [repr(str(name)[:60]) for name in names]
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more
