"""Progress reports. The library only calls `report`; the command decides how they are shown."""

from collections.abc import Callable

listeners: list[Callable[[str, int, int], None]] = []


def report(label: str, done: int, total: int) -> None:
    for listener in listeners:
        listener(label, done, total)
