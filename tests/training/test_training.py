"""Training and forecasting, on a real cluster of two worker processes."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xgboost
from helpers import QUICK, between, refused, rmse, run, snapshot, tables

import solarboost_dist as sb
from solarboost_dist.cluster import watch
from solarboost_dist.features import solar
from solarboost_dist.model import trees
from solarboost_dist.saved_model.folder import Folder
from solarboost_dist.store import reader
from solarboost_dist.training import plan, trainer

UNTIL, END = "2024-04-01", "2024-04-10"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, client):
    """Ingest, train until UNTIL and forecast up to END; gives the forecast, the store and the model."""

    def go(data, settings=QUICK, **options):
        folder = tmp_path_factory.mktemp("fit")
        sb.ingest(folder / "s", **data, **options)
        sb.train(folder / "s", folder / "m", until=UNTIL, settings=settings, client=client)
        return sb.predict(folder / "s", folder / "m", UNTIL, END), folder / "s", folder / "m"

    return go


@pytest.fixture(scope="module")
def data():
    return tables(40)


@pytest.fixture(scope="module")
def usual(fitted, data):
    return fitted(data)[0]


def test_the_contracts_outputs(trained, tmp_path):
    span = ["--from", "2024-05-20", "--to", "2024-06-20T02:00+02:00"]
    run("predict", *trained, *span, "--out", tmp_path / "f.csv")
    run("predict", *trained, *span, "--out", tmp_path / "g.parquet", "--by-grid")
    run("capacity", trained[1], "--out", tmp_path / "c.csv")
    forecast, grids = pd.read_csv(tmp_path / "f.csv"), pd.read_parquet(tmp_path / "g.parquet")
    assert list(forecast) == ["time", "region", "power", "p10", "p50", "p90"]
    assert list(grids) == ["time", "region", "grid", "unit_output", "capacity", "power"]
    assert list(forecast["time"].iloc[[0, -1]]) == ["2024-05-20T00:00:00+00:00", "2024-06-19T23:00:00+00:00"]
    np.testing.assert_allclose(grids.groupby(["region", "time"])["power"].sum(), forecast["power"], atol=1e-6)
    assert rmse(forecast.assign(time=pd.to_datetime(forecast["time"])), trained[0]) < 0.035
    shares = pd.read_csv(tmp_path / "c.csv")
    assert (
        list(shares) == ["time", "region", "grid", "share", "capacity", "share_sd"] and len(shares) == 80 * 9
    )
    np.testing.assert_allclose(shares.groupby(["time", "region"])["share"].sum(), 1)
    assert (shares["share"] >= 0).all() and (shares["share_sd"] > 0).all()
    assert np.corrcoef(shares.query("region == 'north'")["share"].tail(6), np.arange(1, 7) ** 2)[0, 1] > 0.9


def test_forecasts_and_bands_are_ordered_and_zero_at_night(trained):
    table = sb.predict(*trained, "2024-05-20", "2024-06-29", total=True)
    values = table[["power", "p10", "p50", "p90"]]
    height = solar.height(table["time"].dt.as_unit("s").astype("int64") + 1800, np.array([[37, 10.4]]))[:, 0]
    assert (values >= 0).all(axis=None) and (values[height < -0.15] == 0).all(axis=None)
    assert (table["p10"] <= table["p50"]).all() and (table["p50"] <= table["p90"]).all()
    sums = table.assign(width=table["p90"] - table["p10"]).groupby("region")[["power", "width"]].sum()
    assert sums.loc["total", "power"] == pytest.approx(sums["power"].sum() / 2)
    assert sums.loc["total", "width"] < sums.loc[["north", "south"], "width"].sum()
    noon = table[(table["time"].dt.hour == 11) & (table["region"] == "north")].sort_values("power")
    width = (noon["p90"] - noon["p10"]).to_numpy()
    assert width[-8:].mean() < 0.8 * width[8:20].mean()  # Clear days against broken ones.


def test_readings_from_until_on_play_no_part(fitted, data, usual):
    power = data["power"].copy()
    power.loc[between(power, UNTIL).index, "power"] *= 37
    pd.testing.assert_frame_equal(fitted(data | {"power": power})[0], usual, check_exact=True)


@pytest.mark.parametrize("scaled", [("power", "capacity"), ("power",)])
def test_watts_give_the_forecast_of_megawatts(fitted, data, usual, scaled):
    found = fitted(data | {name: data[name].assign(**{name: data[name][name] * 1e6}) for name in scaled})[0]
    np.testing.assert_allclose(found["power"] / 1e6, usual["power"], atol=1e-3)


def test_capacities_do_not_depend_on_the_chunking(fitted, data):
    # A chunk for each day, against a single chunk for two workers.
    flat = [fitted(data, replace(QUICK, rounds=0, chunk_days=days))[2] for days in (1, 31)]
    pd.testing.assert_frame_equal(*map(sb.capacity, flat), atol=1e-5)


def test_a_distributed_stage_grows_the_trees_of_a_single_process(fitted, data, monkeypatch):
    from solarboost_dist.model.objective import Objective
    from solarboost_dist.training import boosting, tasks

    grow, gaps = boosting.grow, []

    def both(rows, settings, features, per_hour, rounds, stage):
        stage_trees = grow(rows, settings, features, per_hour, rounds, stage)
        assert len(rows.placement) == 2
        codes, residual, capacity, first = tasks.stack([[part] for part in rows.gather()])
        matrix = xgboost.QuantileDMatrix(codes, residual, label_lower_bound=capacity, label_upper_bound=first)
        loss = Objective(settings.learning_rate, False)
        parameters = trees.parameters(settings, features, first.sum(), per_hour, stage)
        alone = trees.scaled(xgboost.train(parameters, matrix, rounds, obj=loss, callbacks=[loss]))
        gaps.append(np.abs(trees.evaluate(alone, codes) - trees.evaluate(stage_trees, codes)).max())
        return stage_trees

    monkeypatch.setattr(boosting, "grow", both)
    fitted(data, replace(QUICK, chunk_days=8))
    assert len(gaps) == 4 and max(gaps) < 1e-5


def test_unlike_regions_with_gaps_train_together(fitted, caplog):
    data = tables(40, {"large": 9, "single": 1, "late": 2})
    weather, power = data["weather"], data["power"]
    weather = weather.drop(between(weather, "2024-03-05", "2024-03-12").query("region == 'large'").index)
    power = power.drop(between(power, end="2024-03-18").query("region == 'late'").index)
    # Whole chunks with no reading, and with readings at night alone.
    days = between(power, "2024-03-09", "2024-03-17").query("region == 'single'")
    power = power.drop(days[(days["time"].dt.hour > 1) | (days["time"].dt.day < 13)].index)
    forecast, store, model = fitted(data | {"weather": weather, "power": power}, replace(QUICK, chunk_days=4))
    assert rmse(forecast, store) < 0.045
    assert "large: left out 0 steps without power and 168 without complete weather" in caplog.text
    assert set(sb.capacity(model).query("region == 'single'")["share"]) == {1}


@pytest.mark.parametrize("case", ["southern", "no coordinates", "no capacity", "polar night"])
def test_defaults_hold_elsewhere(fitted, caplog, case):
    place = {"southern": (-33.0, 151.0), "no coordinates": (36.5, 170.0), "polar night": (78.0, 15.0)}
    latitude, longitude = place.get(case, (36.5, 10.0))
    data = tables(120, start="2023-12-12", latitude=latitude, longitude=longitude)
    actual = between(data["power"], UNTIL, END)["power"].to_numpy()
    if case == "no coordinates":
        data["weather"] = data["weather"].drop(columns=["latitude", "longitude"])
    if case == "no capacity":
        del data["capacity"]
    forecast = fitted(data, sb.Settings(rounds=40, bands=False, chunk_days=20))[0]
    assert np.sqrt(np.mean((forecast["power"] - actual) ** 2)) < 4.5  # Of 100 MW.
    assert ("estimated from the readings" in caplog.text) == (case == "no capacity")


def test_streaming_from_the_store_gives_the_same_model(fitted, data, usual, monkeypatch, caplog):
    monkeypatch.setattr(trainer, "fits_in_memory", lambda *_: False)
    np.testing.assert_allclose(fitted(data)[0]["power"], usual["power"], atol=1e-3)
    assert "streams" in caplog.text


def test_what_cannot_fit_is_refused_with_an_estimate(fitted, data, monkeypatch):
    monkeypatch.setattr(plan, "ROW_BYTES", 1e9)
    with pytest.raises(sb.SolarBoostError, match=r"needs about [\d.]+ GiB .* Add workers"):
        fitted(data)


def test_400_grids_with_like_weather_converge_and_no_grid_array_reaches_the_client(
    tmp_path, client, monkeypatch
):
    from dask.sizeof import sizeof

    store, model = tmp_path / "s", tmp_path / "m"
    sb.simulate(store, "kalman", grids=400, days=28, common=0.9, client=client)
    gather, received = watch.Watch.gather, []

    def counted(*arguments):
        result = gather(*arguments)
        received.append(sizeof(result))
        return result

    monkeypatch.setattr(watch.Watch, "gather", counted)
    sb.train(
        store,
        model,
        until="2022-01-26",
        settings=sb.Settings(rounds=100, max_rows=200_000, bands=False),
        client=client,
    )
    assert max(received) < 400 * 2400  # A byte for each step and grid.
    assert rmse(sb.predict(store, model, "2022-01-26", "2022-01-29"), store) < 0.05
    with pytest.raises(sb.SolarBoostError, match=r"would diverge.*0.01 × 400"):
        sb.train(store, model, settings=sb.Settings.of(preset="paper"), client=client)


def test_the_papers_preset_has_its_seven_features(fitted, data):
    settings = sb.Settings.of(preset="paper", rounds=60, learning_rate=0.05, bands=False)
    forecast, store, model = fitted(data, settings)
    assert len(sb.info(model)["features"]) == 7 and rmse(forecast, store) < 0.06
    np.testing.assert_allclose(Folder(model).load().regions["north"].level, 1, atol=1e-4)


def test_known_sites_are_the_starting_shares(fitted, data, tmp_path):
    (tmp_path / "sites.csv").write_text("latitude,longitude,capacity\n36.5,10.01,30\n36.91,10,10\n")
    options = sb.ReadOptions(sites=str(tmp_path / "sites.csv"))
    model = fitted(data, replace(QUICK, rounds=0, start_penalty=1e9, share_penalty=1e9), options=options)[2]
    np.testing.assert_allclose(sb.capacity(model)["share"].head(4), [0.7, 0.025, 0.025, 0.25], atol=1e-3)


def test_the_saved_model_is_xgboost_json_and_plain_arrays(trained):
    folder = trained[1] / "versions/000001"
    record = json.loads((folder / "model.json").read_text())
    assert xgboost.Booster(model_file=folder / "trees.json").num_boosted_rounds() == record["rounds"]
    with np.load(folder / "arrays.npz", allow_pickle=False) as arrays:
        assert all(arrays[name].dtype.kind in "fiu" for name in arrays)
    assert sb.info(trained[1])["trained_until"] == "2024-05-20T00:00:00+00:00"


@pytest.mark.parametrize(
    "which, file", [(0, "zarr.json"), (1, "index.json"), (1, "versions/000001/model.json")]
)
def test_a_newer_format_is_refused(own, which, file):
    path = own[which] / file
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 2'))
    assert "newer than this release" in refused("info", own[which])


@pytest.mark.parametrize("damage", ["missing", "cut", "flipped"])
def test_a_broken_chunk_is_named_and_the_model_stays(own, client, damage):
    for chunk in own[0].glob("weather/*/weather/c/0/0/0"):
        data = bytearray(chunk.read_bytes())
        data[len(data) // 2] ^= 1
        chunk.unlink() if damage == "missing" else chunk.write_bytes(data[: 50 if damage == "cut" else None])
    before = snapshot(own[1])
    assert "chunk is" in refused("train", *own, "--scheduler", client.scheduler.address)
    out = own[0].parent / "f.csv"
    assert "chunk is" in refused("predict", *own, "--from", "2024-06-01", "--to", "2024-06-02", "--out", out)
    assert snapshot(own[1]) == before and not out.exists()


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda t: t.assign(region=t["region"] + "2"), "does not know the region 'north2'"),
        (lambda t: t.assign(wind=1.0), "does not know the variable 'wind'"),
        (lambda t: t.drop(columns="temperature"), "lacks the variable 'temperature'"),
        (lambda t: t.query("grid != 'g01'"), "other grids"),
    ],
)
def test_weather_that_the_model_does_not_know_is_refused(trained, clean, tmp_path, change, cause):
    sb.ingest(tmp_path / "s", weather=change(between(clean["weather"], "2024-06-25")))
    span = ["--from", "2024-06-26", "--to", "2024-06-27"]
    assert cause in refused("predict", tmp_path / "s", trained[1], *span, "--out", tmp_path / "f.csv")


def test_a_store_of_tomorrows_weather_alone_can_be_forecast(trained, clean, tmp_path):
    sb.ingest(
        tmp_path / "s", weather=between(clean["weather"], "2024-06-25").iloc[::-1, [0, 1, 2, 3, 4, 7, 6, 5]]
    )
    found, expected = (
        sb.predict(s, trained[1], "2024-06-26", "2024-06-27") for s in (tmp_path / "s", trained[0])
    )
    pd.testing.assert_frame_equal(found.sort_values(["region", "time"], ignore_index=True), expected)


def test_missing_weather_is_left_empty_and_said(trained, tmp_path):
    out = tmp_path / "f.csv"
    command = ["predict", *trained, "--to", "2024-06-30", "--out", out, "--from"]
    assert "no complete weather" in refused(*command, "2024-06-29")
    assert "24 steps" in refused(*command, "2024-06-28", "--strict") and not out.exists()
    assert "warning: north: 24 steps" in run(*command, "2024-06-28").stderr
    assert list(pd.read_csv(out)["power"].isna()) == ([False] * 24 + [True] * 24) * 2


def test_an_output_path_that_holds_something_else_is_kept(trained, tmp_path):
    (out := tmp_path / "power.csv").write_text("time,region,power\n")
    assert "something else" in refused("capacity", trained[1], "--out", out)
    assert "not a model" in refused("train", trained[0], tmp_path)
    assert out.read_text() == "time,region,power\n"


def test_capacities_may_take_the_name_of_the_register_which_is_kept(trained, tmp_path):
    out, register = tmp_path / "capacity.csv", "time,region,capacity\n2024-01-01,north,100\n"
    out.write_text(register)
    for _ in range(2):
        run("capacity", trained[1], "--out", out)
        assert "share" in pd.read_csv(out) and (tmp_path / "registered-capacity.csv").read_text() == register
    out.write_text(register + "2024-02-01,north,110\n")
    assert "choose another name" in refused("capacity", trained[1], "--out", out)


def test_a_day_ahead_forecast_reads_only_the_chunks_it_needs(trained, monkeypatch):
    read, paths = reader.read_array, []
    monkeypatch.setattr(
        reader, "read_array", lambda r, path, *a, **k: paths.append(path) or read(r, path, *a, **k)
    )
    sb.predict(*trained, "2024-06-10", "2024-06-11")
    assert sum(path.startswith("weather/") for path in paths) == 2  # One for each region.
