"""A retraining that takes over what the last pilot found, and one that keeps its features."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import rmse

from solarboost_dist.forecast import forecast
from solarboost_dist.options.settings import Settings
from solarboost_dist.store import Store
from solarboost_dist.times import DAY
from solarboost_dist.training import Trainer, fit, trainer
from solarboost_dist.updating import advance

SETTINGS = Settings(rounds=8)


@pytest.fixture(scope="module")
def earlier(trained, client):
    """The store, and a model of its first 90 days that has been updated for four more."""
    store = Store.open(trained[0])
    start = store.readings("north").times[0]
    model = fit(store, SETTINGS, start + 90 * DAY, client)
    return store, advance(store, model, model.trained_until + 4 * DAY)


def test_a_retraining_without_a_pilot_has_the_same_trees_and_keeps_the_bands(
    trained, earlier, client, caplog
):
    store, old = earlier
    until = old.trained_until + DAY
    warm = fit(store, SETTINGS, until, client, previous=old)
    assert "pilot still holds" in caplog.text and "pilot stage" not in caplog.text
    cold = fit(store, SETTINGS, until, client)
    ours, theirs = (forecast(store, model, until, until + 20 * DAY) for model in (warm, cold))
    assert rmse(ours, trained[0]) == pytest.approx(rmse(theirs, trained[0]), rel=0.01)
    width = [(table["p90"] - table["p10"]).sum() for table in (ours, theirs)]
    assert width[0] == pytest.approx(width[1], rel=0.25)
    assert until - DAY < warm.regions["north"].errors.time.max() < until


@pytest.mark.parametrize(("days", "settings"), [(20, SETTINGS), (1, replace(SETTINGS, rounds=1, depth=2))])
def test_a_longer_history_or_other_settings_get_a_new_pilot(earlier, client, caplog, days, settings):
    store, old = earlier
    fit(store, settings, old.trained_until + days * DAY, client, previous=old)
    assert "pilot stage" in caplog.text


def test_kept_features_give_the_model_of_fresh_ones(earlier, client, monkeypatch):
    store, old = earlier
    first, prepare, calls = Settings(rounds=1, bands=False), trainer.prepare, []
    other = replace(first, share_penalty=10.0, seed=3)
    fresh = fit(store, other, old.trained_until, client)
    monkeypatch.setattr(trainer, "prepare", lambda *a: calls.append(a) or prepare(*a))
    reusing = Trainer(store, old.trained_until, client, reuse=True)
    before, after = reusing.fit(first), reusing.fit(other)
    assert len(calls) == 1 and after.unit_output.forest == fresh.unit_output.forest
    assert not np.allclose(before.regions["north"].days.shares, after.regions["north"].days.shares)
    reusing.fit(replace(first, grids=2))
    assert len(calls) == 2
