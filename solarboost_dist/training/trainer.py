"""The training loop: a pilot that measures errors on held-out days, then the final fit.

Each alternates a Kalman pass with a stage of trees. After a loss, or when a worker joins, the
chunks are placed anew and the loop goes on from the checkpoint.
"""

from __future__ import annotations

import logging
import operator
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from distributed import Client

from solarboost_dist import progress
from solarboost_dist.cluster import using
from solarboost_dist.cluster.sharing import PRIORITY
from solarboost_dist.cluster.watch import Watch
from solarboost_dist.errors import some
from solarboost_dist.model import capacity, trees
from solarboost_dist.options.settings import Settings
from solarboost_dist.saved_model.folder import Folder
from solarboost_dist.saved_model.model import Model, UnitOutput, thinned
from solarboost_dist.storage import Location, PathLike
from solarboost_dist.store import Store
from solarboost_dist.times import TimeLike, instant

from . import assemble, boosting, schedule, tasks
from .checkpoint import Checkpoint, fingerprint
from .placement import Blocks, balance
from .plan import describe, fits_in_memory, plan
from .prepare import Data, by_region, prepare

log = logging.getLogger(__name__)


def train(
    store: PathLike,
    model: PathLike,
    *,
    until: TimeLike | None = None,
    settings: Settings | None = None,
    client: Client | None = None,
) -> int:
    """Train on the readings before `until`, publish a version at `model`, and return its number.

    Without `client` a local cluster runs for the duration; as with any use of Dask's processes,
    call it from under `if __name__ == "__main__":`. An interrupted call resumes when repeated.
    """
    source, folder = Store.open(store), Folder(model)
    with folder.writing():
        end = None if until is None else instant(until, source.timezone)
        result = fit(source, settings or Settings(), end, client, folder.checkpoint)
        version = folder.publish(result, "train")
    log.info("saved %s, version %d, with %d trees", folder.root, version, result.rounds)
    return version


def fit(
    store: Store,
    settings: Settings,
    until: int | None,
    client: Client | None,
    checkpoint: Location | None = None,
) -> Model:
    trainer = _Trainer(store, settings, until, checkpoint)
    needs = [file for name in store.regions for file in store.weather(name).witnesses()]
    with using(client) as cluster:
        return Watch.persist(cluster, trainer.attempt, needs)


class _Trainer:
    def __init__(
        self, store: Store, settings: Settings, until: int | None, checkpoint: Location | None
    ) -> None:
        self.store, self.settings = store, settings
        self.plans, self.until = plan(store, settings, until)
        self.recipe = self.plans[0].source.recipe
        describe(store, self.recipe)
        self.state = Checkpoint.open(checkpoint, fingerprint(store, settings, self.until))
        if settings.rounds is not None and not settings.bands:
            self.state.rounds = settings.rounds
        self.prepared: Data | None = None
        self.cached = True
        self.seconds: Counter[str] = Counter()

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds.update({phase: time.perf_counter() - start})

    @property
    def data(self) -> Data:
        assert self.prepared is not None
        return self.prepared

    def attempt(self, watch: Watch) -> Model:
        while True:
            self.cached = fits_in_memory(self.plans, self.settings, [watch.info[w] for w in watch.workers])
            if self.prepared is None:
                with self.timed("survey"):
                    self.prepared = prepare(watch, self.store, self.plans, self.settings, self.until)
                self.plans = [region.plan for region in self.data.regions]
                self.state.shifts = self.state.shifts or [
                    np.diff(r.scale, prepend=r.scale[0]) for r in self.data.regions
                ]
            if model := self.run(self.load(watch)):
                log.info("seconds by phase: %s", ", ".join(f"{k} {v:.1f}" for k, v in self.seconds.items()))
                return model
            log.info("a worker joined; spreading the chunks again")
            watch.muster()

    def load(self, watch: Watch) -> Blocks:
        jobs = self.data.jobs(self.settings.seed)
        rows = np.array([len(job.y) * len(job.basis) for job in jobs])
        placement = balance(rows.tolist(), watch.workers)
        shares = ", ".join(f"{rows[chunks].sum():,}" for chunks in placement.values())
        log.info("training on %s rows in %d chunks; by worker: %s", f"{rows.sum():,}", len(jobs), shares)
        if not self.cached:
            log.info(
                "the features do not fit in the workers' memory, so each pass streams them from the store"
            )
        with self.timed("features"):
            chunks = Blocks.of(watch, placement, jobs).map(
                tasks.load, start=self.data.start, bins=self.data.bins, keep=self.cached
            )
            watch.wait(chunks.futures(), "computing features")
        return chunks

    def run(self, chunks: Blocks) -> Model | None:
        """Go on from the checkpoint. Returns None as soon as another worker could help."""
        state, watch, output = self.state, chunks.watch, None
        while True:
            pilot, stage = state.rounds < 0, len(state.stages)
            sizes = schedule.stage_sizes(state.rounds if not pilot else self.most_rounds, self.settings)
            final = not pilot and stage == len(sizes)
            with self.timed("unit output"):
                output = self.unit_output(chunks, output)
                # Queued before the wait, so that a worker that is done need not idle for the others.
                offsets, found = self.kalman(chunks, output, final)
                watch.wait(output.futures())
            if final:
                break
            with self.timed("capacities"):
                scores = chunks.map(tasks.score, output, offsets, found, lag=self.data.run).gather()
            levels = [np.concatenate(parts) for parts in by_region(self.plans, [s[0] for s in scores])]
            if pilot:
                state.forecasts[stage:] = [np.concatenate([s[1] for s in scores])]
                if (chosen := self.chosen_stages(len(sizes))) is not None:
                    state.rounds, state.stages, output = sum(sizes[:chosen]), [], None
                    state.forecasts = [state.forecasts[chosen]]
                    state.save()
                    continue
            with self.timed("trees"):
                state.stages.append(self.grow(chunks, output, found, sizes[stage], pilot))
            if not self.settings.paper:
                state.shifts = [
                    capacity.level_shifts(level, r.plan.days.closing(r.capacity), r.jumps)
                    for level, r in zip(levels, self.data.regions)
                ]
            state.save()
            watch.failures = 0
            total = sum(
                sizes[: max(schedule.USUAL_STAGES, stage + 1)]
                if pilot and not self.settings.rounds
                else sizes
            )
            log.info(
                "%s stage %d: %d trees", "pilot" if pilot else "final", stage + 1, sum(sizes[: stage + 1])
            )
            progress.report("pilot trees" if pilot else "trees", sum(sizes[: stage + 1]), total)
            if set(watch.usable()) - set(watch.workers):
                return None
        with self.timed("capacities"):
            return self.model(chunks, found)

    @property
    def most_rounds(self) -> int:
        given = self.settings.rounds
        return schedule.MOST_STAGES * schedule.STAGE_TREES if given is None else given

    def unit_output(self, chunks: Blocks, previous: Blocks | None) -> Blocks:
        stages = self.state.stages
        cached = previous is not None and self.cached
        return chunks.map(
            tasks.unit_output,
            *([previous] if previous else []),
            earlier=b"" if cached else trees.joined(stages[:-1]),
            newest=trees.joined(stages[-1:]),
            paper=self.settings.paper,
        )

    def kalman(self, chunks: Blocks, output: Blocks, final: bool) -> tuple[Blocks, Blocks]:
        """Summarise each chunk, join each region's summaries, and recover each chunk's days."""
        watch = chunks.watch
        totals = [np.split(shifts.cumsum(), p.cuts[1:-1]) for shifts, p in zip(self.state.shifts, self.plans)]
        offsets = chunks.like([part for parts in totals for part in parts])
        summaries = chunks.map(tasks.kalman_summary, output, offsets).futures()
        ends = []
        groups = zip(
            self.data.regions, by_region(self.plans, summaries), by_region(self.plans, chunks.owners())
        )
        for region, own, owners in groups:
            joined = watch.submit(owners[0], tasks.kalman_join, own, region.walk.prior())
            ends += watch.client.map(
                operator.getitem,
                [joined] * len(own),
                range(len(own)),
                workers=owners[:1],
                priority=PRIORITY,
                pure=False,
            )
        return offsets, chunks.map(tasks.kalman_recover, output, offsets, chunks.like(ends), final=final)

    def chosen_stages(self, planned: int) -> int | None:
        if self.settings.rounds is not None:
            return planned if len(self.state.stages) == planned else None
        parts = [
            (r.y[mask[r.block]], r.weight[mask[r.block]], r.block[mask[r.block]] + r.plan.days.first_day)
            for r, mask in zip(self.data.regions, self.data.held_out)
        ]
        y, weight, day = (np.concatenate(column) for column in zip(*parts))
        slot = np.unique(day, return_inverse=True)[1]
        return schedule.chosen_stages(
            np.array([np.bincount(slot, weight * (f - y) ** 2) for f in self.state.forecasts])
        )

    def grow(self, chunks: Blocks, output: Blocks, found: Blocks, rounds: int, pilot: bool) -> bytes:
        settings, stage = self.settings, len(self.state.stages)
        steps, cells = np.array([[len(r.y), r.plan.cells] for r in self.data.regions]).T
        # The pilot only measures, so it makes do with half the rows.
        fraction, width = schedule.sampling(
            steps, cells, np.inf if settings.paper else settings.max_rows / (1 + pilot)
        )
        rows = chunks.map(
            tasks.sample, output, found, fraction=fraction, width=width, pilot=pilot, stage=stage
        )
        return boosting.grow(rows, settings, len(self.recipe.names), self.recipe.axis.per_hour, rounds, stage)

    def model(self, chunks: Blocks, found: Blocks) -> Model:
        watch, data, state = chunks.watch, self.data, self.state
        settled = by_region(self.plans, chunks.map(tasks.settle, found).gather("capacities"))
        places = by_region(self.plans, list(zip(chunks.owners(), found.futures())))
        sizes = np.cumsum([mask[r.block].sum() for r, mask in zip(data.regions, data.held_out)])
        forecasts = np.split(state.forecasts[0], sizes[:-1]) if state.forecasts else []
        fits = {}
        for number, region in enumerate(data.regions):
            cuts = region.plan.cuts
            blocks = thinned(cuts[1:], cuts[-1])
            ends = [places[number][cuts.index(block) - 1] for block in blocks]
            beliefs = watch.gather([watch.submit(worker, tasks.last_belief, end) for worker, end in ends])
            errors = np.empty((0, 5))
            if forecasts:
                errors = assemble.error_table(region, data.held_out[number], forecasts[number])
            fits[region.plan.name] = assemble.region_fit(
                self.store, region, settled[number], state.shifts[number], dict(zip(blocks, beliefs)), errors
            )
        if skipped := [name for name in self.store.regions if name not in fits]:
            log.warning("left out %s: no usable readings with weather in the training period", some(skipped))
        axis = self.recipe.axis
        read = [r.plan.days.times[np.isfinite(r.plan.days.power)] for r in data.regions]
        return Model(
            self.settings,
            self.recipe,
            self.store.timezone,
            UnitOutput(data.start, trees.unbinned(trees.joined(state.stages), data.bins)),
            state.rounds,
            int(min(times[0] for times in read)),
            int(max(times[-1] for times in read)) + axis.step,
            fits,
            skipped,
        )
