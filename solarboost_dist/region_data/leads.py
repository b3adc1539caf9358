"""How far ahead a forecast archive looks. A step's lead is the local days since its run was published."""

import numpy as np

from solarboost_dist.store import NO_RUN, Store, window_steps
from solarboost_dist.store.groups import read_array
from solarboost_dist.store.manifest import Layer
from solarboost_dist.store.rows import best
from solarboost_dist.times import Calendar


def layers_with_runs(store: Store, name: str, source: str, steps: range) -> list[Layer]:
    """The source's layers that touch these steps, and say which run gave each row."""
    reader = store.weather(name, source=source, by_layers=True).within(steps.start, steps.stop)
    return [layer for layer in reader.layers if layer.path and layer.run_rows]


def longest_lead(store: Store, name: str, source: str, steps: range) -> int:
    """Among all runs that the store has for those steps; 1 if there are none."""
    calendar, longest = Calendar(store.timezone), 1
    for layer in layers_with_runs(store, name, source, steps):
        time, run, made = (read_array(store.root, layer.path or "", key) for key in ("time", "run", "made"))
        if (named := run != NO_RUN).any():
            longest = max(longest, int((calendar.days(time[named]) - calendar.days(made[named])).max()))
    return longest


def leads(store: Store, name: str, source: str, steps: range) -> np.ndarray:
    """Each step's lead in the weather that the store gives for it. It is 1 without a run, and never less."""
    out, calendar, size = np.ones(len(steps), int), Calendar(store.timezone), window_steps(store.axis)
    if not layers_with_runs(store, name, source, steps):
        return out
    reader = store.weather(name, source=source, by_layers=True)
    for start in range(steps.start, steps.stop, size):
        used = best(reader.rows(start, min(start + size, steps.stop)))
        if len(used := used[used.run != NO_RUN]):
            days = calendar.days(used.time) - calendar.days(used.made)
            out[store.axis.indices(used.time) - steps.start] = np.maximum(days, 1)
    return out
