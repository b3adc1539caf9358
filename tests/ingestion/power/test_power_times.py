"""Times that are easy to misplace: clock changes, several time columns, and steps that change."""

import numpy as np
import pandas as pd
import pytest
from helpers import refused, run

import solarboost_dist as sb

CHICAGO, BERLIN = "America/Chicago", "Europe/Berlin"


def days(first, zone, step="1h", count=3):
    """Each interval's start, with a value of its own."""
    start = pd.Timestamp(first, tz=zone)
    times = pd.date_range(start, start + pd.DateOffset(days=count), freq=step, inclusive="left")
    return pd.Series(100.0 + np.arange(len(times)) * 7 % 61, times)


def saved(folder, columns):
    pd.DataFrame(columns).to_csv(folder / "power.csv", index=False)
    return folder / "power.csv"


def assert_reads(source, right, **options):
    found = sb.preview(power=source, options=sb.ReadOptions(timezone=str(right.index.tz), **options))
    assert list(found["time"]) == list(right.index)
    np.testing.assert_allclose(found["power"], right)


def elapsed(times, step="1h"):
    return np.asarray((times - times.normalize()) // pd.Timedelta(step))


def repeated(times):
    return times.tz_localize(None).duplicated()


HOURS = {
    "ending by the clock": lambda t: t.hour + 1,
    "starting by the clock": lambda t: t.hour,
    "ending as elapsed": lambda t: elapsed(t) + 1,
    "starting as elapsed": elapsed,
    "repeat called 25": lambda t: np.where(repeated(t), 25, t.hour + 1),
    "repeat with a letter": lambda t: [f"{h + 1:02d}{'X' * int(r)}" for h, r in zip(t.hour, repeated(t))],
}


@pytest.mark.parametrize(
    "first, zone", [("2024-11-02", CHICAGO), ("2024-03-09", CHICAGO), ("2024-10-26", BERLIN)]
)
@pytest.mark.parametrize("numbering", HOURS)
def test_numbered_hours_where_the_clock_changes(tmp_path, numbering, first, zone):
    right = days(first, zone)
    for own in (right, right[:38]):  # The second ends in the afternoon of that day.
        times = own.index
        file = saved(tmp_path, {"Date": times.date, "Hour": HOURS[numbering](times), "Solar": own.values})
        assert_reads(file, own)


@pytest.mark.parametrize("first", ["2024-11-02", "2024-03-09"])
def test_hours_of_daylight_alone_follow_the_clock(tmp_path, first):
    right = days(first, CHICAGO).between_time("06:00", "19:00")
    columns = {"Date": right.index.date, "Hour Ending": right.index.hour + 1, "Solar": right.values}
    assert_reads(saved(tmp_path, columns), right)


@pytest.mark.parametrize("first", ["2024-10-26", "2024-03-30"])
@pytest.mark.parametrize("by_clock", [False, True])
def test_numbered_quarter_hours_where_the_clock_changes(tmp_path, first, by_clock):
    times = (right := days(first, BERLIN, "15min")).index
    period = times.hour * 4 + times.minute // 15 if by_clock else elapsed(times, "15min")
    assert_reads(saved(tmp_path, {"Date": times.date, "Period": period + 1, "MW": right.values}), right)


@pytest.mark.parametrize("hours", [15, 23])
def test_one_days_hours_from_1_end_their_intervals_even_without_a_24th(tmp_path, hours):
    times = (right := days("2024-03-31", BERLIN)[:hours]).index
    assert_reads(saved(tmp_path, {"Date": times.date, "Hour": elapsed(times) + 1, "MW": right.values}), right)


def test_a_25th_hour_in_a_zone_without_one_asks_for_the_zone(tmp_path):
    times = (right := days("2024-10-26", BERLIN)).index
    file = saved(tmp_path, {"Date": times.date, "Period": elapsed(times) + 1, "MW": right.values})
    message = refused("preview", "--power", file)
    assert "line 50: this day has more periods than it has in UTC" in message and "--timezone" in message
    assert_reads(file, right)


@pytest.mark.parametrize("form", ["{h:02d}:{m:02d}-{mark}", "{h}{mark}:{m:02d}", "{h:02d}:{m:02d} {mark}"])
def test_the_repeated_hour_marked_a_and_b(tmp_path, form):
    times = (right := days("2024-10-26", BERLIN, "15min")).index
    twice = times.tz_localize(None).duplicated(keep=False)
    clock = [
        form.format(h=t.hour, m=t.minute, mark="AB"[int(second)]) if marked else f"{t:%H:%M}"
        for t, marked, second in zip(times, twice, repeated(times))
    ]
    assert_reads(
        saved(tmp_path, {"Datum": times.strftime("%d.%m.%Y"), "Von": clock, "MW": right.values}), right
    )


@pytest.mark.parametrize(
    "write",
    [
        lambda a, b: f"{a.isoformat()}/{b.isoformat()}",
        lambda a, b: f"{a.tz_convert('UTC'):%Y-%m-%dT%H:%MZ}/{b.tz_convert('UTC'):%Y-%m-%dT%H:%MZ}",
        lambda a, b: f"{a:%Y-%m-%dT%H:%M:%S}.0/{b:%Y-%m-%dT%H:%M:%S}.0",
        lambda a, b: f"{a.isoformat()}/PT1H",
        lambda a, b: f"{a:%d/%m/%Y %H:%M:%S (%Z)} - {b:%d/%m/%Y %H:%M:%S (%Z)}",
    ],
)
def test_intervals(tmp_path, write):
    times = (right := days("2024-10-26", BERLIN)).index
    column = [write(t, t + pd.Timedelta("1h")) for t in times]
    assert_reads(saved(tmp_path, {"Interval": column, "MW": right.values}), right)


def test_of_several_time_columns_the_surest_is_read(tmp_path):
    times = (right := days("2024-10-26", BERLIN)).index
    utc, hour = times.tz_convert("UTC").tz_localize(None), pd.Timedelta("1h")
    elsewhere = times.tz_convert(CHICAGO).tz_localize(None)
    for columns in (
        {"HourDK": elsewhere, "HourUTC": utc},
        {"time": elsewhere, "utctime": utc},
        {"time": elsewhere, "start": times},
        {"Data Date": times.date, "Local Time at End": elsewhere + hour, "UTC Time at End": utc + hour},
        {"publishTime": times + 3 * hour, "startTime": times, "settlementPeriod": elapsed(times) + 1},
    ):
        assert_reads(saved(tmp_path, columns | {"x": right.values}), right)


def changing(first="1h", then="15min"):
    return pd.concat([days("2024-05-01", "UTC", first, 4), days("2024-05-05", "UTC", then, 2)])


@pytest.mark.parametrize("steps", [("1h", "15min"), ("15min", "1h"), ("30min", "5min")])
@pytest.mark.parametrize("side", ["start", "end"])
def test_a_step_that_changes_keeps_each_readings_own_interval(tmp_path, steps, side):
    times = (right := changing(*steps)).index
    length = pd.to_timedelta(np.where(times.day < 5, *steps))
    energy = right.values * (length / pd.Timedelta("1h"))
    assert_reads(saved(tmp_path, {side + " time": times + length * int(side == "end"), "MWh": energy}), right)


def test_periods_that_become_shorter(tmp_path):
    times = (right := changing()).index
    period = np.where(times.day < 5, elapsed(times), elapsed(times, "15min")) + 1
    assert_reads(saved(tmp_path, {"Date": times.date, "Period": period, "MW": right.values}), right)


def test_a_store_takes_both_steps_or_says_what_it_leaves_out(tmp_path, caplog):
    right = changing().between_time("06:00", "19:59")
    power = pd.DataFrame({"time": right.index, "power": right.values})
    weather = pd.DataFrame({"time": days("2024-05-01", "UTC", "15min", 6).index, "irradiance": 100.0})

    def stored(name, **options):
        sb.ingest(
            tmp_path / name, weather=weather, power=power, accept=True, options=sb.ReadOptions(**options)
        )
        return sb.open_store(tmp_path / name)["region"]["power"].to_series().dropna()

    np.testing.assert_allclose(stored("hourly"), right.resample("1h").mean().dropna(), rtol=1e-6)
    assert "left out" not in caplog.text
    np.testing.assert_allclose(stored("fine", step="15min"), right["2024-05-05":], rtol=1e-6)
    assert "the 56 readings of 'region' from 2024-05-01" in caplog.text


def test_missing_readings_are_no_change_of_step(tmp_path):
    right = days("2024-05-01", "UTC", "15min", 30).sample(frac=0.7, random_state=0).sort_index()
    assert_reads(saved(tmp_path, {"time": right.index, "MWh": right.values / 4}), right)


def test_readings_seconds_apart_are_averaged_to_minutes(tmp_path):
    right = days("2024-05-01", "UTC", "10s", 1)[:60]
    file = saved(tmp_path, {"time": right.index + pd.Timedelta("5s"), "MW": right.values})
    assert_reads(file, right.resample("1min").mean())


def test_hours_that_were_not_found_are_never_averaged_into_days(tmp_path):
    times = (right := days("2024-05-01", "UTC")).index
    file = saved(tmp_path, {"Date": times.date, "Nr": times.hour + 1, "Solar": right.values})
    for extra in ([], ["--duplicates", "mean"]):
        message = refused("preview", "--power", file, *extra)
        assert "'Nr'" in message and "--time-column" in message and "--duplicates" not in message
    assert_reads(file, right, time_column=["Date", "Nr"])


def test_a_clash_names_only_the_options_that_settle_it(tmp_path):
    times = (right := days("2024-10-26", BERLIN)).index
    wall = times.tz_localize(None)
    fuels = {
        "time": times.repeat(2),
        "Fuel": ["Wind", "Solar"] * len(times),
        "MW": np.c_[right + 1, right].ravel(),
    }
    message = refused("preview", "--power", saved(tmp_path, fuels))
    assert "--only 'Fuel=Solar'" in message and message.count("--") == 1
    file = saved(tmp_path, {"time": wall, "MW": right.values})
    assert "--power-timezone" in refused("preview", "--power", file)
    assert run("preview", "--power", file, "--power-timezone", BERLIN).stdout.count("\n") == 1 + len(times)
    file = saved(tmp_path, {"time": ["2024-06-03 12:00"] * 2, "MW": [1, 2]})
    assert "zone" not in refused("preview", "--power", file)
