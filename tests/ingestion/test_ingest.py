"""Making a store, adding to it, and refusing input that does not fit."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same, between, contents, flags, refused, run, snapshot, tables

import solarboost_dist as sb


@pytest.fixture(scope="module")
def data():
    return tables(40, {"north": 4, "south": 2})


def test_values_come_back_and_plain_xarray_opens_the_groups(tmp_path, data):
    run("ingest", tmp_path / "s", *flags(tmp_path, **data))
    north, given = contents(tmp_path / "s")["north"], data["weather"].query("region == 'north'")
    np.testing.assert_array_equal(north["weather"].values.reshape(-1, 3), given.iloc[:, 5:])
    np.testing.assert_array_equal(north["power"], data["power"].query("region == 'north'")["power"])
    path = json.loads((tmp_path / "s/zarr.json").read_text())["attributes"]["regions"][0]["weather"][0][
        "path"
    ]
    plain = xr.open_zarr(tmp_path / "s", group=path, consolidated=False)["weather"]
    np.testing.assert_array_equal(plain, north["weather"].sel(time=plain["time"]))
    assert "south" in run("info", tmp_path / "s").stdout


def test_appending_in_pieces_gives_the_same_store_and_repeating_changes_nothing(tmp_path, data):
    sb.ingest(tmp_path / "whole", **data)
    store, cut = tmp_path / "pieces", "2024-03-17 05:00"
    sb.ingest(store, **{k: between(v, end=cut).query("region == 'north'") for k, v in data.items()})
    sb.ingest(store, power=between(data["power"], cut).query("region == 'north'"), append=True)
    sb.ingest(store, weather=between(data["weather"], cut).query("region == 'north'")[::-1], append=True)
    sb.ingest(store, **{k: v.query("region == 'south'") for k, v in data.items()}, append=True)
    assert_same(contents(store), contents(tmp_path / "whole"))
    assert not sb.ingest(tmp_path / "whole", **data, append=True)
    before = snapshot(store)
    assert not sb.ingest(store, power=data["power"], capacity=data["capacity"], append=True)
    assert snapshot(store) == before


def test_restated_readings_replace_the_old_and_are_counted(tmp_path, data):
    sb.ingest(tmp_path / "s", **data)
    restated = data["power"].iloc[10:13].assign(power=7.0)
    assert "3 restated" in run("ingest", tmp_path / "s", "--append", *flags(tmp_path, power=restated)).stderr
    assert list(contents(tmp_path / "s")["north"]["power"][10:13]) == [7, 7, 7]


@pytest.mark.parametrize(
    "kind, change, cause",
    [
        ("weather", lambda t: t.drop(columns="temperature"), "lacks the variable 'temperature'"),
        ("weather", lambda t: t.assign(wind=1), "has the variable 'wind'"),
        ("weather", lambda t: t.query("grid == 'g00'"), "lacks the grid 'g01'"),
        ("weather", lambda t: t.assign(latitude=t["latitude"] + 1), "other coordinates"),
        ("weather", lambda t: t.drop(columns="time"), "no 'time' column"),
        ("weather", lambda t: pd.concat([t, t.tail(1).assign(temperature=1)]), "duplicated"),
        ("power", lambda t: pd.concat([t, t.tail(1).assign(power=1)]), "duplicated"),
        ("power", lambda t: t.drop(columns="power"), "no 'power' column"),
        ("power", lambda t: t.drop(columns="region").head(9), "no 'region' column"),
        ("power", lambda t: t.head(9).assign(region="west"), "'west'"),
        ("capacity", lambda t: t.assign(capacity=0), "above zero"),
        ("capacity", lambda t: t.assign(capacity=-5), "line 2"),
    ],
)
def test_bad_input_leaves_the_store_untouched(own, clean, tmp_path, kind, change, cause):
    before, table = snapshot(own[0]), between(clean[kind], end="2024-03-04")
    message = refused("ingest", own[0], "--append", *flags(tmp_path, **{kind: change(table)}))
    assert cause in message and f"{kind}.csv" in message
    assert snapshot(own[0]) == before


def test_power_that_misses_the_weather_makes_no_store(tmp_path, data):
    apart = {
        "weather": between(data["weather"], end="2024-03-09"),
        "power": between(data["power"], "2024-04-01"),
    }
    assert "do not overlap" in refused("ingest", tmp_path / "s", *flags(tmp_path, **apart))
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    "change, warning",
    [
        (lambda t: t.assign(time=t["time"] + pd.Timedelta("30min")), "`timezone`"),
        (lambda t: t.assign(time=t["time"] - pd.Timedelta("8h")), "output at night"),
        (lambda t: t.assign(power=t["power"] * 1000), "far above it; check ReadOptions(power_unit="),
        (lambda t: t.assign(power=t["power"] / 1000), "far below it; check ReadOptions(power_unit="),
        (lambda t: t, None),
    ],
)
def test_power_is_checked_against_the_sun_and_the_capacity(tmp_path, caplog, change, warning):
    data = tables(20, step="15min")
    sb.ingest(tmp_path / "s", **data | {"power": change(data["power"])})
    warnings = [r.message for r in caplog.records if r.levelname == "WARNING"]
    assert any(warning in w for w in warnings) if warning else not warnings
