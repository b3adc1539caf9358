"""Each region's outlook, made so that one that fails does not take the others with it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import pandas as pd

from solarboost_dist.errors import SolarBoostError, StorageError, counted, some
from solarboost_dist.forecast import TOTAL
from solarboost_dist.forecast.checks import Note
from solarboost_dist.forecast.newcomers import with_newcomers
from solarboost_dist.forecast.outlook import Outlook, outlooks, without_weather
from solarboost_dist.forecast.regions import as_table, checked_steps, regions_to_forecast
from solarboost_dist.forecast.vetted import vet
from solarboost_dist.region_data.succession import live_regions
from solarboost_dist.saved_model import Model
from solarboost_dist.store import Store, Track
from solarboost_dist.times import Period

from .handover import all_quantiles
from .run import Run


@dataclass
class Outlooks:
    # It shows the regions that are forecast.
    store: Store
    model: Model
    # The regions that the total adds up.
    in_total: list[str]
    found: list[Outlook] = field(default_factory=list)
    # By region: what its reader must be told. And why regions could not be read.
    notes: dict[str, list[Note]] = field(default_factory=dict)
    errors: list[Exception] = field(default_factory=list)

    def table(self, run: Run) -> pd.DataFrame:
        """As `predict` gives it, with `all_quantiles`."""
        form = run.config.forecast
        total = self.in_total if len(self.found) > 1 and TOTAL not in self.store.regions else None
        return as_table(
            self.store, self.model, self.found, False, total, form.fallback, quantiles=all_quantiles(form)
        )


def look_ahead(run: Run, store: Store, model: Model, period: Period) -> Outlooks:
    """For each region that can have a forecast. It warns of the others."""
    model, form = model.named_as_in(store), run.config.forecast
    known = store.only([name for name in store.regions if name in model.regions] or list(store.regions))
    regions_to_forecast(known, model)  # Refuses a store that the model does not fit.
    trained, model = list(model.regions), with_newcomers(store, model, run.now) if form.fallback else model
    live = live_regions(store, trained, [name for name in model.regions if name not in trained])
    for name in (name for name in store.regions if name not in trained):
        lacking = (
            "it has no forecast, and the total lacks it" if name in live.awaited else "it has no forecast"
        )
        fate = "it is forecast from its register alone" if name in live.regions else lacking
        run.warnings.add("region-unknown", f"{name!r} has no capacities yet, so {fate}")
    for text in live.notes:
        run.warnings.add("region-replaced", f"{text}; list it under [regions] retired to end this warning")
    ahead = Outlooks(store.only(live.regions), model, live.in_total)
    steps = checked_steps(ahead.store, model, live.regions, *period, False, False)
    for name in live.regions:
        outlook, ahead.notes[name] = _outlook(run, ahead.store, model, name, steps, ahead.errors)
        ahead.found.append(outlook)
    return ahead


def warn_of(run: Run, notes: list[Note]) -> None:
    for note in notes:
        run.warnings.add(note.name, note.text, failed=note.name == "forecast-refused")


def warn_of_empty_steps(run: Run, table: pd.DataFrame) -> None:
    """Whatever their cause. `table` is what will be handed over."""
    if len(empty := table[table["power"].isna()]):
        regions, first = list(empty["region"].unique()), f"{empty['time'].min():%Y-%m-%d %H:%M}"
        steps = counted(empty["time"].nunique(), "step")
        run.warnings.add("forecast-empty", f"{some(regions, len(regions))}: no value at {steps} from {first}")


def _outlook(
    run: Run, store: Store, model: Model, name: str, steps: range, errors: list[Exception]
) -> tuple[Outlook, list[Note]]:
    """A region whose data cannot be read counts as one without weather. Its error is added to `errors`."""
    fallback = run.config.forecast.fallback
    try:
        (outlook,) = outlooks(store, model, [name], steps)
        notes = vet(store, model, outlook, fallback, run.now)
    except (SolarBoostError, OSError) as error:
        if isinstance(error, StorageError):
            raise
        errors.append(error)
        run.warnings.fail("region-failed", error, name)
        # With nothing of the store, the model's own record of the register stands in.
        region = store.region(name)
        bare = replace(region, main=replace(region.main, track=Track()), capacity=Track())
        outlook, notes = without_weather(replace(store, regions={name: bare}), model, name, steps, False), []
        for without in (bare, replace(bare, others={}, power=Track())) if fallback else ():
            try:
                notes = vet(replace(store, regions={name: without}), model, outlook, fallback, run.now)
                break
            except (SolarBoostError, OSError):
                continue  # What was just reported, or more of it.
    return outlook, notes
