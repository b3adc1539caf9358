"""The morning's model: trained the first time, and then updated and now and then retrained."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from solarboost_dist.errors import SolarBoostError, StorageError
from solarboost_dist.saved_model import Model, ModelFolder
from solarboost_dist.store import Store
from solarboost_dist.times import DAY, HOUR
from solarboost_dist.training import fit
from solarboost_dist.updating import advance

from .retrain import retrain
from .run import Run

log = logging.getLogger(__name__)


@dataclass
class Models:
    run: Run
    # The regions that are forecast, with the readings known this morning.
    store: Store
    # Whether to retrain now, and use the result even if it loses its trial.
    accept: bool

    def __post_init__(self) -> None:
        self.folder = ModelFolder(self.run.config.model)

    def current(self) -> Model:
        """The model to forecast with."""
        if not self.folder.exists():
            return self._first()
        run, model = self.run, self.folder.load()
        if self.folder.index()["pinned"]:
            run.warnings.add(
                "model-pinned", f"version {model.version} is pinned, so it is neither updated nor retrained"
            )
            return model
        if model.learned_from_withdrawn(self.store) and self._may_train():
            model = run.optional("retrain-failed", lambda: self._trained_again(model)) or model
        model = run.optional("update-failed", lambda: self._updated(model)) or model
        # An hour's slack, as cron never starts at quite the same second.
        old = self.age(model) + HOUR / DAY >= run.config.limits.retrain_days
        return self._newer(model) if self.accept or (old and self._may_train()) else model

    def age(self, model: Model) -> float:
        """Days since the job trained it; for a model trained by hand, since its last reading."""
        trained = self.run.state.trained if self.run.state else {}
        return float(self.run.now - trained.get(str(model.trained_until), model.trained_until)) / DAY

    def _may_train(self) -> bool:
        return self.run.state is not None and abs(self.run.now - self.run.state.tried) > 12 * HOUR

    def _note_try(self, time: int) -> None:
        """Saved before training, so that one that kills the process does not kill the rerun too."""
        if self.run.state:
            self.run.state.tried = time
            self.run.save_state()

    def _note_training(self, model: Model) -> None:
        """Its age counts from now, unless its last reading is more than two weeks old."""
        if self.run.state:
            self.run.state.trained[str(model.trained_until)] = min(
                self.run.now, model.trained_until + 14 * DAY
            )
            self.run.save_state()

    def _first(self) -> Model:
        with self.folder.writing(), self.run.cluster() as client:
            model = fit(self.store, self.run.config.train, None, client, self.folder.checkpoint)
            self.folder.publish(model, "train")
        self._note_training(model)
        return model

    def _newer(self, model: Model) -> Model:
        """A retrained model; or `model`, if retraining fails or is rejected."""
        run = self.run

        def retrained() -> Model | None:
            with self._locked(model) as current, run.cluster() as client:
                return retrain(
                    run.config, self.store, self.folder, current, self.accept, run.warnings, client
                )

        self._note_try(run.now)
        if new := run.optional("retrain-failed", retrained):
            self._note_training(new)
        return new or model

    def _trained_again(self, model: Model) -> Model:
        """On the same period, without what has been taken back. It is no younger, and needs no trial."""
        tried = self.run.state.tried if self.run.state else 0
        self._note_try(self.run.now)
        with self._locked(model) as current, self.run.cluster() as client:
            log.info(
                "version %d has learned from data that has been taken back; training it again",
                current.version,
            )
            new = fit(self.store, current.settings, current.trained_until, client, self.folder.checkpoint)
            self.folder.publish(new := replace(new, trained_until=current.trained_until), "train")
        self._note_try(tried)
        return new

    def _updated(self, model: Model) -> Model:
        with self._locked(model) as current:
            if new := self._advanced(current):
                self.folder.publish(new, "update")
        return new or current

    def _advanced(self, model: Model) -> Model | None:
        """If all regions together fail, each is tried alone."""
        exclude = self.run.config.train.exclude
        try:
            return advance(self.store, model, None, exclude)
        except SolarBoostError as error:
            if len(self.store.regions) == 1 or isinstance(error, StorageError):
                raise
        new = None
        for name in self.store.regions:
            try:
                new = advance(self.store.only([name]), new or model, None, exclude) or new
            except SolarBoostError as error:
                self.run.warnings.fail("update-failed", error, name)
        return new

    @contextmanager
    def _locked(self, model: Model) -> Iterator[Model]:
        """Lock the folder, and give its current model: `model`, unless another has been published since."""
        with self.folder.writing():
            current = model if self.folder.index()["current"] == model.version else self.folder.load()
            yield current.named_as_in(self.store)
