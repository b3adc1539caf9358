"""Writing a province's further weather sources and its forecast archives, window by window."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from solarboost_dist.cluster import run_tasks
from solarboost_dist.store import Editor, Rows, Store, Track, Transaction, Window, window_steps
from solarboost_dist.times import Axis

from . import forecasts
from .province import WAVES, Sky
from .schedule import Schedule

if TYPE_CHECKING:
    from distributed import Client

# About the most values of one field that are worked out at a time, and the most that wait to become a layer.
FIELD_VALUES, LAYER_VALUES = 1_000_000, 12_000_000


def by_window(steps: range, axis: Axis) -> list[tuple[int, int]]:
    """The start and the stop of the part of `steps` in each of the store's windows."""
    size = window_steps(axis)
    return list(
        pairwise([steps.start, *range((steps.start // size + 1) * size, steps.stop, size), steps.stop])
    )


@dataclass(frozen=True)
class Sources:
    """All of a province's sources."""

    sky: Sky
    count: int
    # None unless they are forecast archives.
    schedule: Schedule | None
    # The step numbers of the readings. An archive's last runs reach further.
    steps: range

    def add_to(self, change: Transaction, store: Store, client: Client | None) -> None:
        """Write their weather. The store already has that of a main source without runs."""
        store.other_sources = {f"source{n}": dict(store.units) for n in range(2, self.count + 1)}
        stop = store.axis.index(self.schedule.end) if self.schedule else self.steps.stop
        parts = [range(a, b) for a, b in by_window(range(self.steps.start, stop), store.axis)]
        tasks, tracks = [], []
        for region in store.regions.values():
            region.others = {name: replace(region.main, track=Track()) for name in store.other_sources}
            for source in range(0 if self.schedule else 1, self.count):
                name = store.sources[source]
                own, editor = store.source_of(region, name), change.editor(store, region, "weather", name)
                assert own is not None and own.coordinates is not None
                at = own.coordinates
                tasks += [_Task(self.sky, self.schedule, source, at, steps, editor) for steps in parts]
                tracks += [own.track] * len(parts)
        if tasks:
            needs = [change.witness()] if client else []
            windows = run_tasks(client, _write, tasks, "simulating forecasts", needs)
            for track, task, window in zip(tracks, tasks, windows):
                track[task.number] = window


@dataclass(frozen=True)
class _Task:
    """One region and source, within one of the store's windows."""

    sky: Sky
    schedule: Schedule | None
    # 0 is the main one.
    source: int
    coordinates: np.ndarray
    steps: range
    editor: Editor

    @property
    def number(self) -> int:
        """The window's."""
        return self.steps.start // window_steps(self.editor.axis)


def _write(task: _Task) -> Window:
    if task.schedule:
        return _write_runs(task, task.schedule)
    axis = task.editor.axis
    middle = axis.times(task.steps.start, task.steps.stop) + axis.step // 2
    weather = forecasts.plain(task.sky, task.source, middle, task.coordinates)
    view = task.editor.segment(task.steps.start, weather.astype(np.float32))
    assert view
    return Window.settled(view, axis)


def _write_runs(task: _Task, schedule: Schedule) -> Window:
    """Layers with every run, and the view of those that were in time."""
    editor, axis = task.editor, task.editor.axis
    view, layers, waiting = editor.whole_view(task.number, Window()), [], []
    stride = max(1, FIELD_VALUES // (schedule.depth * max(len(task.coordinates), WAVES)))
    for start in task.steps[::stride]:
        steps = range(start, min(start + stride, task.steps.stop))
        time, run, made, timely = schedule.slots(axis.times(steps.start, steps.stop))
        values = forecasts.of_runs(task.sky, task.source, time + axis.step // 2, run, task.coordinates)
        waiting.append(Rows(time, run, made, timely, np.zeros(len(time), bool), values.astype(np.float32)))
        editor.show(view, task.number, steps, waiting[-1])
        if steps.stop == task.steps.stop or sum(rows.values.size for rows in waiting) > LAYER_VALUES:
            layers.append(editor.layer(Rows.concatenate(waiting), ()))
            waiting = []
    return Window(tuple(layers), editor.segment(task.number * window_steps(axis), view))
