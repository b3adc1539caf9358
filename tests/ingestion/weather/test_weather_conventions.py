"""Names, units, times and runs as weather publishers write them, each read back as the same known light."""

import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr
from helpers import refused, run

import solarboost_dist as sb

HOUR = pd.Timedelta("1h")
MINUTES = pd.date_range("2024-06-10", periods=5 * 1440, freq="min", tz="UTC")
SKY = 0.8 * pvlib.location.Location(36.4, 117.25).get_clearsky(MINUTES, "haurwitz")["ghi"].tz_localize(None)
MEAN, INSTANT = SKY.resample("h").mean(), SKY.resample("h").first()
RUNS, LEADS = MEAN.index[:72:24], np.arange(49)
SUMS = np.array([np.r_[0, MEAN[start:][:48].cumsum() * 3600] for start in RUNS])
WATTS = {"units": "W m-2"}


def field(values, name="rsds", attrs=WATTS, **axes):
    coords = (axes or {"time": MEAN.index}) | {"lat": [36.5, 36.25], "lon": [117.0, 117.5]}
    return xr.Dataset(
        {name: (tuple(coords), np.multiply.outer(np.asarray(values), np.ones((2, 2))), attrs)}, coords
    )


def table(header, row):
    return "\n".join([header, *map(row, MEAN.index, MEAN)]) + "\n"


def saved(folder, weather):
    if isinstance(weather, str):
        (folder / "weather").write_text(weather, "utf-8")
    else:
        weather.to_netcdf(folder / "weather")
    return folder / "weather"


def known(folder, weather, **options):
    """What is read, once its irradiance has been found to be the known one."""
    found = sb.preview(weather=saved(folder, weather), options=sb.ReadOptions(step="1h", **options))
    found = found.set_index(found["time"].dt.tz_convert(None)).drop(columns=["time", "region"])
    error = (found["irradiance"] - MEAN).dropna()
    assert len(error) >= 48 and error.abs().mean() < 3 and error.abs().max() < 25
    return found


@pytest.mark.parametrize(
    "name, attrs",
    [
        ("rsds", {"units": "watts per square metre"}),
        ("rsds", {"units": "J/(m2 s)"}),
        ("Downward_Short-Wave_Radiation_Flux_surface", {"units": "W.m-2"}),
        ("ALLSKY_SFC_SW_DWN", {"units": "Watt/meter^2"}),
        ("var169", WATTS | {"long_name": "Surface solar radiation downwards"}),
    ],
)
def test_irradiance_by_its_description(tmp_path, name, attrs):
    air = field(np.full(len(MEAN), 68), "2m_temperature", {"units": "degrees_F"})
    np.testing.assert_allclose(
        known(tmp_path, field(INSTANT, name, attrs).merge(air))["temperature"], 20, 1e-5
    )


@pytest.mark.parametrize(
    "name, attrs",
    [
        ("dswrf", {"standard_name": "toa_incoming_shortwave_flux"}),
        ("surface_solar_radiation_downward_clear_sky", {}),
        ("total_sky_direct_solar_radiation_at_surface", {}),
        ("surface_thermal_radiation_downwards", {}),
        ("surface_upwelling_shortwave_flux", {}),
    ],
)
def test_other_radiation_is_not_irradiance(tmp_path, name, attrs):
    file = saved(tmp_path, field(INSTANT, name, WATTS | attrs))
    assert "has no irradiance" in refused("ingest", tmp_path / "store", "--weather", file)


def test_undeclared_fill_values_are_gaps_and_impossible_light_is_refused(tmp_path):
    for fill in (-999, 9999):
        gap = MEAN.index[30]
        light = MEAN.mask(MEAN.index == gap, fill)
        assert gap not in known(tmp_path, field(light), weather_kind="mean-start").index
        assert gap not in known(tmp_path, light.to_csv(index_label="time")).index
    for weather in (
        field(INSTANT * 3600),
        (MEAN.cumsum() * 3600).rename("ssrd (J/m2)").to_csv(index_label="time"),
    ):
        assert "no sun does" in refused("preview", "--weather", saved(tmp_path, weather))


def test_means_stamped_in_the_middle_of_their_hour(tmp_path):
    centred = field(MEAN, attrs=WATTS | {"cell_methods": "time: mean"}, time=MEAN.index + HOUR / 2)
    assert len(known(tmp_path, centred)) == len(MEAN)


@pytest.mark.parametrize("kind", ["instant", "daily-accumulated"])
def test_daily_files_appended_one_by_one_join_up(tmp_path, kind):
    sums = (MEAN.groupby(MEAN.index.date).cumsum() * 3600).shift(fill_value=0)
    light = field(INSTANT) if kind == "instant" else field(sums, attrs={"units": "J m-2"})
    data = light.merge(field(np.full(len(MEAN), 20), "t2m", {"units": "C"}))
    for start in range(0, len(MEAN), 24):
        day = data.isel(time=slice(start, start + 24))
        sb.ingest(tmp_path / "store", weather=day, append=True, options=sb.ReadOptions(weather_kind=kind))
    weather = sb.open_store(tmp_path / "store")["region"]["weather"].mean("grid").to_pandas()
    assert weather["temperature"].count() == len(MEAN)
    assert weather["irradiance"].count() == (120 if kind == "instant" else 115)
    assert (weather["irradiance"] - MEAN).abs().max() < 25


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%MZ", "%Y-%m-%d_%H:%M:%S", "noleap"])
def test_times_as_text_or_in_a_models_calendar(tmp_path, form):
    data = field(INSTANT, time=MEAN.index if form == "noleap" else MEAN.index.strftime(form).to_numpy(str))
    data["time"].encoding = {"calendar": "noleap"} if form == "noleap" else {}
    known(tmp_path, data)


@pytest.mark.parametrize(
    "axes",
    [
        {"init": RUNS, "lead_hours": LEADS},
        {"run": RUNS, "tau": LEADS * HOUR},
        {"initialization_time": RUNS, "forecast_lead_time": LEADS * HOUR},
    ],
)
def test_runs_and_leads_by_other_names(tmp_path, axes):
    known(tmp_path, field(SUMS, "ssrd", {"units": "J m-2"}, **axes))


def test_direct_and_diffuse_means_since_the_run_began_add_up(tmp_path):
    means, axes = SUMS / np.maximum(LEADS * 3600, 1), {"time": RUNS, "step": LEADS * HOUR}
    known(tmp_path, field(0.7 * means, "aswdir_s", **axes).merge(field(0.3 * means, "aswdifd_s", **axes)))


TABLES = {
    "facts above": (
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n36.4,117.25,50,28800,Asia/Shanghai\n\n"
        "time,shortwave_radiation (W/m²),temperature_2m (°C)",
        lambda t, w: f"{t + 9 * HOUR},{w},20",
    ),
    "ends": ("period_end,period,ghi,air_temp", lambda t, w: f"{t + HOUR}Z,PT60M,{w},20"),
    "suffixes": ("time,irradiance_kw_m2,temp_f", lambda t, w: f"{t},{w / 1000},68"),
    "spaced units": ("time,GHI W/m2,Temperature K", lambda t, w: f"{t},{w},293.15"),
    "unit column": ("time,variable,value,unit", lambda t, w: f"{t},ghi,{w / 1000},kW/m2\n{t},t2m,68,degF"),
    "sums that the sun shows to end at the stamp": (
        "valid_time,latitude,longitude,ssrd (J/m2),t2m",
        lambda t, w: f"{t + HOUR},36.4,117.25,{w * 3600},293.15",
    ),
}


@pytest.mark.parametrize("form", TABLES)
def test_tables(tmp_path, form):
    found = known(tmp_path, table(*TABLES[form]))
    assert list(found) == ["irradiance", "temperature"]
    np.testing.assert_allclose(found["temperature"].dropna(), 20, 1e-5)


def test_the_order_of_columns_does_not_matter(tmp_path):
    text = table("time,snow,temperature,dust,irradiance", lambda t, w: f"{t},1,2,3,{w}")
    assert list(known(tmp_path, text)) == ["irradiance", "temperature", "dust", "snow"]


def test_a_clean_table_is_stamped_at_the_start_whatever_the_sun_says(tmp_path):
    text = table("time,latitude,longitude,irradiance", lambda t, w: f"{t + HOUR},36.4,117.25,{w}")
    np.testing.assert_allclose(sb.preview(weather=saved(tmp_path, text))["irradiance"], MEAN, 1e-6)
    assert sb.preview(weather=tmp_path / "weather")["time"][0] == MINUTES[60]


@pytest.mark.parametrize(
    "header, row",
    [
        ("run,lead_hours", "{run},{lead}"),
        ("time,step,valid_time", "{run},{lead}h,{valid}"),
        ("init_time,lead_time,valid_time", "{run},{lead},{valid}"),
        ("forecast_time,valid_time", "{run},{valid}"),
    ],
)
def test_a_table_of_runs_gives_each_day_the_run_of_the_day_before(tmp_path, header, row):
    rows = [
        row.format(run=start, lead=lead, valid=start + lead * HOUR)
        + f",{MEAN[start + lead * HOUR] * (lead > 23)}"
        for start in RUNS
        for lead in range(48)
    ]
    assert list(known(tmp_path, "\n".join([f"{header},ghi", *rows]))) == ["irradiance"]


def test_irradiance_that_looks_like_kilowatts_is_named(tmp_path):
    file = saved(tmp_path, table("time,ghi", lambda t, w: f"{t},{w / 1000}"))
    assert "--weather-unit irradiance=kW/m2" in run("preview", "--weather", file).stderr
