"""Keeps a signal's exception from being lost: Python drops what a finalizer or collector callback raises."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def resent(kind: type[BaseException], again: Callable[[], object]) -> Iterator[None]:
    """Call `again` for each dropped `kind`. It must delay its signal, or that is dropped too."""
    previous = sys.unraisablehook

    def hook(dropped: sys.UnraisableHookArgs) -> None:
        if issubclass(dropped.exc_type, kind):
            again()
        else:
            previous(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = previous
