"""Errors that users can act on. The command prints their message, and no traceback."""

import importlib
from collections.abc import Iterable
from types import ModuleType

DEBUG_VARIABLE = "SOLARBOOST_DEBUG"


class SolarBoostError(Exception):
    """Bad input, or a failure that a user can act on. Its message names the file, the place and the cause.

    Attributes
    ----------
    exit_code : int
        What the `solarboost` command would exit with. docs/operations.md lists the codes.

    Examples
    --------
    >>> import solarboost_dist as sb
    >>> try:
    ...     sb.Settings(depth=99)
    ... except sb.SolarBoostError as error:
    ...     print(error.exit_code, error)
    1 setting depth: 99 is outside 1 to 12
    """

    exit_code = 1
    # The message with arguments in place of flags, once the error has left a public function.
    in_python: str | None = None

    @property
    def for_command(self) -> str:
        """The message as it was raised, with the command's flags."""
        return super().__str__()

    def __str__(self) -> str:
        return self.in_python or self.for_command


class BusyError(SolarBoostError):
    """Another process holds the lock."""

    exit_code = 3


class ClusterError(SolarBoostError):
    """The Dask cluster cannot be reached, or cannot finish the work."""

    exit_code = 4


class StorageError(SolarBoostError):
    """A disk or S3 failed for longer than calls are retried. Nothing is known to be damaged."""

    exit_code = 11


def explained(error: BaseException) -> SolarBoostError:
    """Any error as one line for a user of the command."""
    if isinstance(error, SolarBoostError):
        error.in_python = None
        return error
    if isinstance(error, MemoryError):
        return SolarBoostError("out of memory; use fewer workers, or ask for less at once")
    if isinstance(error, OSError):
        return SolarBoostError(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    return SolarBoostError(
        f"unexpected {type(error).__name__}: {error} (set {DEBUG_VARIABLE}=1 for a traceback to report)"
    )


def is_explained(error: BaseException) -> bool:
    """Whether an error already names its own cause, such as a disk that fails.

    A parser that raises such an error has not found its file damaged, so the error is passed on as it is.
    """
    from_system = isinstance(error, OSError) and (error.errno or 0) > 0 and error.filename is not None
    return from_system or isinstance(error, SolarBoostError | MemoryError)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say that `purpose` needs the `extra` that holds it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SolarBoostError(
            f"{purpose} needs the '{extra}' extra: in the project's folder, run pip install '.[{extra}]'"
        ) from error


def some(names: Iterable[object], limit: int = 6, width: int = 60) -> str:
    """A short quoted list of names, for a message. Each is cut to `width` characters.

    >>> print(some("abcd", limit=2))
    'a', 'b' and 2 more
    """
    items = [repr(str(name)[:width]) for name in names]
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more


def counted(number: float, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "step"), counted(1200, "step")
    ('1 step', '1,200 steps')
    """
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"
