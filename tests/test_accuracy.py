"""The accuracy that the docs promise, on public data. Skipped where it is absent."""

import numpy as np
import pandas as pd
import pytest
from helpers import shared

import solarboost_dist as sb
from solarboost_dist.evaluation import synthetic_tables
from solarboost_dist.files import Location

ORIGINS = {
    "gb": (["2024-03-01", "2024-09-01"], 90),
    "hebei": (["2019-03-13", "2019-04-12", "2019-05-12"], 30),
}


def scored(store, name, client, **settings):
    result = sb.backtest(
        store, *ORIGINS[name], baselines=["none"], settings=sb.Settings(**settings), client=client
    )
    return result.scores.iloc[0]


@pytest.fixture(scope="module")
def gb(real, client):
    return scored(real("gb"), "gb", client)


def test_gb(gb):
    assert gb["rmse"] <= 0.0228 and 0.73 <= gb["coverage"] <= 0.87


def test_hebei(real, client):
    found = scored(real("hebei"), "hebei", client)
    assert found["rmse"] <= 0.051 and 0.73 <= found["coverage"] <= 0.87


def spoilt(power, share=0.05):
    """Frozen, zero, spiking, rescaled, curtailed, cut off and snowed-in days, all before the first origin."""
    ways = [
        lambda p: np.where(np.arange(24) < 10, p, p[10]),
        lambda p: p * 0,
        lambda p: np.where(np.arange(24) == 11, 3 * 15_000, p),
        lambda p: p * 10,
        lambda p: p * 1000,
        lambda p: p / 1000,
        lambda p: np.minimum(p, 0.4 * p.max()),
        lambda p: p * 0.5,
        lambda p: p * 0.15,
    ]
    values = power["power"].to_numpy().copy()
    midnights = np.flatnonzero(power["time"].str.contains("T00:") & (power["time"] < "2024-02-28"))
    for i, at in enumerate(np.random.default_rng(0).choice(midnights, round(share * len(midnights)), False)):
        values[at : at + 24] = ways[i % len(ways)](values[at : at + 24])
    return power.assign(power=values)


def test_spoilt_days_cost_less_than_two_percent(gb, client, tmp_path):
    files = {"weather": shared("data/gb/weather.csv.gz"), "capacity": shared("data/gb/capacity.csv")}
    sb.ingest(tmp_path / "s", power=spoilt(pd.read_csv(shared("data/gb/power.csv"))), **files)
    assert scored(tmp_path / "s", "gb", client, bands=False)["rmse"] < 1.02 * gb["rmse"]


@pytest.mark.parametrize("kind, shares, aggregate", [("kalman", 0.348, 0.0137), ("ar", 1.097, 0.0323)])
def test_the_papers_published_draws(tmp_path, client, kind, shares, aggregate):
    synthetic_tables.store_of_draws(
        tmp_path / "s", np.loadtxt(shared(f"paper/{kind}_capacity.csv"), delimiter=",")
    )
    found = synthetic_tables.estimate(Location.of(tmp_path / "s"), {"ours": sb.Settings()}, client, False)
    assert (found.rows(kind)["ours"] < [shares, 0.0465, aggregate]).all()
