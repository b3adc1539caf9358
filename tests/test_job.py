"""The day-ahead job."""

import os
import time
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, between, refused, run, tables

import solarboost_dist as sb
from solarboost_dist.job import config, morning
from solarboost_dist.locks import writing

DAY = pd.Timedelta(days=1)


def test_the_example_shows_the_defaults():
    example = config.read_config(ROOT / "examples/job.toml")
    assert asdict(example.limits) == asdict(config.Limits()) and example.forecast == config.Handover()


def test_two_weeks_of_the_example_across_a_clock_change(tmp_path, client):
    text = (ROOT / "examples/job.toml").read_text().replace("Asia/Shanghai", "Europe/Rome")
    text = text.replace('layout = "long"', 'layout = "daily"').replace("[train]", "[train]\nrounds = 20")
    (job := tmp_path / "job.toml").write_text(text)
    data = tables(65, {"north": 4, "=south": 2}, "15min", "2024-09-01")
    sent = {kind: pd.Timestamp("2000-01-01", tz="UTC") for kind in data}
    for today in pd.date_range("2024-10-18", periods=14, tz="Europe/Rome"):
        now = today.replace(hour=9)
        for kind, reach in {"weather": 3 * DAY, "power": 0 * DAY, "capacity": 0 * DAY}.items():
            rows = data[kind][data[kind]["time"].between(sent[kind], today + reach, "left")]
            sent[kind] = today + (DAY if kind == "weather" else reach)
            if len(rows):
                (file := tmp_path / f"inbox/{kind}/{today:%m%d}.csv").parent.mkdir(
                    parents=True, exist_ok=True
                )
                # Each day's run restates the weather a little.
                rows = (
                    rows.assign(temperature=rows["temperature"] + today.day / 100)
                    if kind == "weather"
                    else rows
                )
                rows.to_csv(file, index=False)
                os.utime(file, (now.timestamp() - 3600,) * 2)
        issued = sb.run_job(job, now=now, client=client)
        assert issued.attrs["warnings"] == [] and issued.notna().all(axis=None)
    out = tmp_path / "out"
    usual, long = (pd.read_csv(out / f"forecasts/2024-10-{day}.csv") for day in (26, 27))
    assert list(usual) == ["date", "region", *(f"p{i}" for i in range(1, 97))] and list(long)[-1] == "p100"
    assert set(usual["region"]) == {"north", "'=south", "total"} and long.notna().all(axis=None)
    scores = pd.read_csv(out / "scores.csv")
    assert scores["date"].nunique() == 12 and scores["accuracy"].mean() > 0.96
    assert scores["issued"].min() == "2024-10-18T09:00:00+02:00" and scores["model_version"].nunique() == 12
    assert len(list((out / "issued").iterdir())) == 14
    assert list(sb.Versions(tmp_path / "province.model").list()["kind"]).count("train") == 2
    assert "Friday, 1 November 2024" in (out / "report.html").read_text()


@pytest.fixture
def job(own, tmp_path):
    """Writes a job file for the trained model, whose readings end on 2024-05-20."""

    def write(rest="", retrain=1000, **limits):
        limits = {"retrain_days": retrain, "model_warn_days": 50} | limits
        lines = "".join(f"{key} = {value}\n" for key, value in limits.items())
        (tmp_path / "job.toml").write_text(
            f'store = "store"\nmodel = "model"\nout = "out"\n{rest}\n[limits]\n{lines}'
        )
        return ["job", tmp_path / "job.toml", "--now"]

    return write


@pytest.mark.parametrize(
    "now, limits, name, code",
    [
        ("2024-06-28T09:00", {}, "weather-missing", 5),
        ("2024-06-20T09:00", {"model_fail_days": 30}, "model-old", 8),
        ("2024-06-20T09:00", {"model_warn_days": 30}, "model-old", 0),
        ("2024-06-20T09:00", {"minutes": 1e-4}, "time-limit", 9),
    ],
)
def test_limits_give_a_named_warning_or_their_own_exit_code(job, tmp_path, now, limits, name, code):
    assert f"[{name}]" in run(*job(**limits), now, code=code).stderr
    assert (tmp_path / "out/forecast.csv").exists() == (code == 0)


@pytest.mark.parametrize(
    "hours, age, name, code",
    [
        (23, 1, "weather-partial", 0),
        (12, 1, "weather-partial", 6),
        (24, 40, "weather-old", 0),
        (24, 80, "weather-old", 7),
    ],
)
def test_weather_that_is_partial_or_old(job, clean, tmp_path, hours, age, name, code):
    rows, now = between(clean["weather"], "2024-06-28"), pd.Timestamp("2024-06-28T09:00Z")
    rows = rows[rows["time"].dt.hour < hours]
    rows.assign(time=rows["time"] + DAY).to_csv(file := tmp_path / "weather.csv", index=False)
    os.utime(file, (now.timestamp() - 3600 * age,) * 2)
    assert f"[{name}]" in run(*job('[inputs]\nweather = "weather.csv"'), now.isoformat(), code=code).stderr
    assert (tmp_path / "out/forecast.csv").exists() == (code == 0)


def test_a_refused_input_does_not_stop_the_forecast(job, tmp_path):
    (tmp_path / "power.csv").write_text("time,region,power\n2024-06-01T10:00Z,north,lots\n")
    assert "[input-refused]" in run(*job('[inputs]\npower = "power.csv"'), "2024-06-20T09:00", code=10).stderr
    assert len(pd.read_csv(tmp_path / "out/forecast.csv")) == 3 * 24


def test_a_second_job_is_refused(job, tmp_path):
    with writing(config.Location.of(tmp_path / "out"), "job"):
        assert "another process" in refused(*job(), "2024-06-20T09:00", code=3)


def test_a_worse_retrain_does_not_replace_the_model_unasked(job, own, client):
    command = job(
        "[train]\nrounds = 0\nlevel_penalty = 0.001\nupdate_level_penalty = 0.001\nshare_penalty = 0.001",
        retrain=7,
    )
    scheduler = ["--scheduler", client.scheduler.address]
    assert "[retrain-rejected]" in run(*command, "2024-06-20T09:00", *scheduler).stderr
    assert list(sb.Versions(own[1]).list().query("current")["kind"]) == ["update"]
    run(*command, "2024-06-20T10:00", "--accept-retrain", *scheduler)
    assert sb.info(own[1])["trees"] == 0


def test_a_retrain_that_runs_out_of_time_leaves_time_for_the_forecast(job, tmp_path, client, monkeypatch):
    monkeypatch.setattr(morning, "retrain", lambda *_: time.sleep(300))
    monkeypatch.setattr(morning, "RETRAIN_SHARE", 1e-4)
    result = run(*job(retrain=7), "2024-06-20T09:00", "--scheduler", client.scheduler.address, code=10)
    assert "[retrain-failed] it ran out of time" in result.stderr and (tmp_path / "out/report.html").exists()


def test_a_pinned_model_is_used_as_it_is(job, own):
    sb.Versions(own[1]).pin(1)
    assert "[model-pinned]" in run(*job(retrain=7), "2024-06-20T09:00").stderr
    assert len(sb.Versions(own[1]).list()) == 1


@pytest.mark.parametrize(
    "rest, cause",
    [("stor = 1", "'stor'"), ("[forecast]\ndays = 'two'", "days is 'two'"), ("[train", "line 4")],
)
def test_a_faulty_job_file_is_refused_by_name(job, rest, cause):
    message = refused(*job(rest), "2024-06-20T09:00")
    assert "job.toml" in message and cause in message


def test_a_day_of_23_hours_leaves_its_last_columns_empty(trained, clean, tmp_path):
    sb.ingest(
        tmp_path / "s", weather=between(clean["weather"], "2024-03-29", "2024-04-03"), timezone="Europe/Rome"
    )
    span = ["--from", "2024-03-31", "--to", "2024-04-02", "--region", "north"]
    run("predict", tmp_path / "s", trained[1], *span, "--layout", "daily", "--out", tmp_path / "f.csv")
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "f.csv").iloc[:, 2:].count(axis=1), [23, 24])
