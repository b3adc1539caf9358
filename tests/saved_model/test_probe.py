"""A saved model forecasts as it did when it was saved, or not at all."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xgboost
from helpers import ROOT, refused, run
from hypothesis import given
from hypothesis import strategies as st

import solarboost_dist as sb
from solarboost_dist.features import solar
from solarboost_dist.model import trees

pytestmark = pytest.mark.main_path


@pytest.fixture(params=["saved without a probe", "saved with one"])
def released(request, tmp_path):
    """A store and a model that a release wrote, and the forecast that it gave."""
    shutil.unpack_archive(ROOT / "tests/format1.tar.gz", tmp_path, filter="data")
    if request.param == "saved with one":
        shutil.rmtree(tmp_path / "model")
        shutil.unpack_archive(ROOT / "tests/format1-probe.tar.gz", tmp_path, filter="data")
    span = ["--from", "2022-01-17", "--to", "2022-01-18"]
    return ["predict", tmp_path / "store", tmp_path / "model", *span, "--out", tmp_path / "found.csv"]


def test_released_models_give_their_forecast_where_a_listed_intercept_is_misread(
    released, tmp_path, monkeypatch
):
    load = xgboost.Booster.load_model

    def as_in_3_0(self, content):
        return load(self, bytearray(bytes(content).replace(b'"[0E0]"', b'"5E-1"')))

    monkeypatch.setattr(xgboost.Booster, "load_model", as_in_3_0)
    run(*released)
    np.testing.assert_allclose(
        *(pd.read_csv(tmp_path / f)["power"] for f in ("found.csv", "forecast.csv")), atol=1e-4
    )


def test_an_xgboost_that_computes_otherwise_is_refused(released, tmp_path, monkeypatch):
    predict = xgboost.Booster.inplace_predict
    monkeypatch.setattr(xgboost.Booster, "inplace_predict", lambda *a, **k: predict(*a, **k) + 0.01)
    for command in (
        released,
        ["update", *released[1:3]],
        ["report", *released[1:3], "--out", tmp_path / "r"],
    ):
        message = refused(*command)
        assert "versions/000001: the model's trees do not" in message and xgboost.__version__ in message
    assert not (tmp_path / "found.csv").exists()
    assert sb.info(released[2])["version"] == 1 and len(sb.capacity(released[2]))


def test_other_features_or_other_trees_are_refused(own, monkeypatch):
    with monkeypatch.context() as patch:
        clearness = solar.clearness
        patch.setattr(np, "__version__", "9.0")
        patch.setattr(solar, "clearness", lambda *a: 1.05 * clearness(*a))
        with pytest.raises(sb.SolarBoostError, match="features do not give.*install what saved it"):
            sb.predict(*own, "2024-06-10", "2024-06-11")
    whole = json.loads((file := own[1] / "versions/000001/trees.json").read_text())
    assert not whole["learner"]["learner_model_param"]["base_score"].startswith("[")
    tree = whole["learner"]["gradient_booster"]["model"]["trees"][0]
    tree["split_conditions"] = [2 * value for value in tree["split_conditions"]]
    file.write_text(json.dumps(whole))
    with pytest.raises(sb.SolarBoostError, match="trees do not give"):
        sb.predict(*own, "2024-06-10", "2024-06-11")


@given(st.integers(0, 1000), st.integers(1, 6))
def test_the_walk_agrees_with_xgboost(seed, depth):
    rng = np.random.default_rng(seed)
    rows = rng.integers(0, 9, (200, 3)).astype(np.float32)  # Many lie exactly on a split.
    data = xgboost.DMatrix(rows, rng.normal(size=200), nthread=1)
    booster = xgboost.train({"max_depth": depth, "base_score": 0, "nthread": 1}, data, 3)
    found = trees.walk(bytes(booster.save_raw("json")), rows)
    np.testing.assert_allclose(found, booster.predict(data), atol=1e-5)
