"""Well-known weather tables, made up from one known sky and read back as it."""

import json

import numpy as np
import pandas as pd
import pvlib
import pytest
from helpers import refused, run, shared

import solarboost_dist as sb

HOUR = pd.Timedelta("1h")
MINUTES = pd.date_range("2024-01-10", periods=3 * 1440, freq="min", tz="UTC")
SKY = 0.8 * pvlib.location.Location(40.0, -105.0).get_clearsky(MINUTES, "haurwitz")["ghi"].tz_localize(None)
MEAN = SKY.resample("h").mean()
# A download in summer has summer's offset at every stamp.
METEO = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
METEO += "40.0,-105.0,1600.0,-21600,America/Denver,GMT-6\n\n"
PVGIS = "Latitude (decimal degrees):\t40.000\nLongitude (decimal degrees):\t-105.000\n"
PVGIS += "Radiation database:\tPVGIS-ERA5\n\n\nSlope: 0 deg. \nAzimuth: 0 deg. \n"
POWER = "-BEGIN HEADER-\nNASA/POWER Hourly Data\nDates (month/day/year): 01/09/2024 through 01/12/2024{}\n"
POWER += "Location: Latitude  40.0   Longitude -105.0\nParameter(s):\n"
POWER += "ALLSKY_SFC_SW_DWN     Shortwave Downward Irradiance ({})\nT2M     Temperature (C)\n-END HEADER-\n"
POWER += "YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN,T2M"
NSRDB = "Source,Location ID,Latitude,Longitude,Time Zone,Local Time Zone,GHI Units,Temperature Units\n"
NSRDB += "NSRDB,1,40.0,-105.0,{},-7,w/m2,c\nYear,Month,Day,Hour,Minute,GHI,Temperature,Fill Flag"
PARTS = "%Y,%m,%d,%H"
# For each: the head, and a row from an hour's start in UTC and its mean W/m².
TABLES = {
    "Open-Meteo": (
        METEO + "time,temperature_2m (°F),shortwave_radiation (W/m²)",
        lambda t, w: f"{t - 5 * HOUR:%FT%R},68,{w}",
    ),
    "Open-Meteo's earlier runs": (
        METEO + "time,temperature_2m_previous_day1 (°C),shortwave_radiation (W/m²),"
        "shortwave_radiation_previous_day1 (W/m²),shortwave_radiation_previous_day2 (W/m²)",
        lambda t, w: f"{t - 5 * HOUR:%FT%R},20,{w / 2},{w},{w / 3}",
    ),
    "Open-Meteo's models": (
        METEO + "time,temperature_2m_icon_eu (°C),shortwave_radiation_icon_eu (W/m²),"
        "shortwave_radiation_gfs_global (W/m²)",
        lambda t, w: f"{t - 5 * HOUR:%FT%R},20,{w},{w / 2}",
    ),
    "Open-Meteo's two parts": (
        METEO + "time,temperature_2m (°C),direct_radiation (W/m²),diffuse_radiation (W/m²)",
        lambda t, w: f"{t - 5 * HOUR:%FT%R},20,{0.7 * w},{0.3 * w}",
    ),
    "Open-Meteo through pandas": (
        "date,temperature_2m,shortwave_radiation",
        lambda t, w: f"{t + HOUR}Z,20,{w}",
    ),
    "NSRDB": (NSRDB.format(-7), lambda t, w: f"{t - 7 * HOUR:{PARTS}},30,{w},20,0"),
    "NSRDB in UTC": (NSRDB.format(0), lambda t, w: f"{t:{PARTS}},30,{w},20,0"),
    "NASA POWER": (POWER.format(" in LST", "Wh/m^2"), lambda t, w: f"{t - 7 * HOUR:{PARTS}},{w},20"),
    "NASA POWER in UTC": (POWER.format(" in UTC", "MJ/hr"), lambda t, w: f"{t:{PARTS}},{w * 0.0036},20"),
    "PVGIS": (PVGIS + "time,G(i),H_sun,T2m,Int", lambda t, w: f"{t:%Y%m%d:%H}30,{w},0,20,0"),
    "PVGIS in parts": (
        PVGIS + "time,Gb(i),Gd(i),Gr(i),H_sun,T2m,Int",
        lambda t, w: f"{t:%Y%m%d:%H}30,{0.7 * w},{0.3 * w},0,0,20,0",
    ),
    "MERRA-2": ('time,SWGDN[unit="W m-2"],T2M[unit="K"]', lambda t, w: f"{t + HOUR / 2}Z,{w},293.15"),
    "ERA5": ("valid_time,ssrd (J/m2),t2m (K)", lambda t, w: f"{t + HOUR},{w * 3600},293.15"),
    "TMY3": (
        '720000,"A PLACE",CO,-7.0,40.000,-105.000,1600\n'
        "Date (MM/DD/YYYY),Time (HH:MM),ETRN (W/m^2),GHI (W/m^2),GHI source,Dry-bulb (C)",
        lambda t, w: f"{t - 6 * HOUR:%F,%R},0,{w},1,20",
    ),
    "KNMI": (
        "# STN,YYYYMMDD,   HH,   DD,    T,    Q,   RH\n#",
        lambda t, w: f"  260,{t:%Y%m%d},{t.hour + 1:5},   80,  200,{w * 0.36},   -1",
    ),
    "Renewables.ninja": (
        "# Renewables.ninja Weather (Point API) - 40.000, -105.000 - Version: 1.3\n"
        "# Units: time in UTC, local_time in America/Denver\ntime,local_time,t2m,swgdn",
        lambda t, w: f"{t},{t - 7 * HOUR},20,{w}",
    ),
}


def written(folder, head, row, name="download"):
    (folder / name).write_text("\n".join([head, *map(row, MEAN.index, MEAN.round(2))]) + "\n", "utf-8")
    return folder / name


def read(file, **options):
    """The user's own zone is another than any of the files'."""
    found = sb.preview(weather=file, timezone="Asia/Tokyo", options=sb.ReadOptions(**options))
    return found.set_index(found["time"].dt.tz_convert(None))


def assert_known(found):
    np.testing.assert_allclose(found["irradiance"].reindex(MEAN.index), MEAN, atol=0.02)
    np.testing.assert_allclose(found["temperature"].dropna(), 20, 1e-5)


@pytest.mark.parametrize("form", TABLES)
def test_zone_stamp_and_units_come_from_the_content(tmp_path, caplog, form):
    assert_known(found := read(written(tmp_path, *TABLES[form])))
    assert "the sun" not in caplog.text
    assert not [name for name in found if "previous" in name or "gfs" in name or name == "humidity"]


@pytest.mark.parametrize("form", ["Open-Meteo", "NSRDB", "NASA POWER", "PVGIS", "TMY3", "Renewables.ninja"])
def test_the_head_gives_the_grids_coordinates(tmp_path, form):
    sb.ingest(tmp_path / "store", weather=written(tmp_path, *TABLES[form]))
    stored = sb.open_store(tmp_path / "store")["region"]
    assert (stored["latitude"].item(), stored["longitude"].item()) == (40, -105)


@pytest.mark.parametrize("other", [-105.1, -105.0])
def test_a_reply_in_json_with_several_places_even_in_one_cell(tmp_path, other):
    def reply(longitude, factor):
        hourly = {"time": list((MEAN.index + 3 * HOUR).strftime("%FT%R")), "temperature_2m": [20] * len(MEAN)}
        return {
            "latitude": 40.0,
            "longitude": longitude,
            "utc_offset_seconds": 7200,
            "hourly_units": {"temperature_2m": "°C", "shortwave_radiation": "W/m²"},
            "hourly": hourly | {"shortwave_radiation": list(factor * MEAN)},
        }

    (tmp_path / "request.json").write_text('{"date": "2024-01-10", "variable": ["shortwave_radiation"]}')
    (tmp_path / "reply.json").write_text(
        json.dumps([reply(-105.0, 0.9), reply(other, 1.1) | {"location_id": 1}])
    )
    assert_known(found := read(tmp_path))
    assert_known(read(tmp_path / "*.json"))
    assert list(found)[2:] == ["irradiance", "temperature"]


def test_the_user_chooses_among_versions(tmp_path, caplog):
    file = written(tmp_path, *TABLES["Open-Meteo's earlier runs"])
    found = read(file, variable="irradiance=shortwave_radiation_previous_day2")
    np.testing.assert_allclose(found["irradiance"], MEAN / 3, atol=0.02)
    assert list(found)[2:] == ["irradiance", "temperature"] and "WARNING" not in caplog.text
    log = run("preview", "--weather", file).stderr
    assert "several versions" in log and "leaves out 'shortwave_radiation (W/m²)', 'shortwave_rad" in log


def test_the_sun_overrules_a_publisher_aloud(tmp_path, caplog):
    assert_known(read(written(tmp_path, TABLES["Open-Meteo"][0], lambda t, w: f"{t - 6 * HOUR},68,{w}")))
    assert "not stamped as Open-Meteo's files are" in caplog.text


@pytest.mark.parametrize("plane", ["Slope: 35 deg. \nAzimuth: 0", "Slope: 0 deg. \nAzimuth: -"])
def test_light_on_a_tilted_or_tracking_panel_is_not_irradiance(tmp_path, caplog, plane):
    head, row = TABLES["PVGIS"]
    assert "irradiance" not in read(written(tmp_path, head.replace("Slope: 0 deg. \nAzimuth: 0", plane), row))
    assert "a fixed slope of 0" in caplog.text and "has no irradiance" in caplog.text


def test_a_clean_table_with_a_publishers_name_in_it_stays_clean(tmp_path):
    head = "time,irradiance,temperature,shortwave_radiation,ssrd"
    assert_known(read(written(tmp_path, head, lambda t, w: f"{t}Z,{w},20,1,2")))


def test_files_that_are_stamped_differently_are_not_read_as_one(tmp_path):
    written(tmp_path, *TABLES["Open-Meteo"], "a"), written(tmp_path, *TABLES["NASA POWER"], "b")
    assert "ingest them apart" in refused("preview", "--weather", tmp_path)


def test_a_store_keeps_the_name_that_it_has_for_a_heading(tmp_path):
    file = written(tmp_path, "time,irradiance,ws10m", lambda t, w: f"{t},{w},3")
    sb.ingest(tmp_path / "store", weather=file, options=sb.ReadOptions(variable="ws10m"))
    assert not sb.ingest(tmp_path / "store", weather=file, append=True)


@pytest.mark.parametrize(
    "head, row, advice",
    [
        ("STATIONS_ID;MESS_DATUM;FG_LBERG;MESS_DATUM_WOZ", "1;{:%Y%m%d%H}:18;0;0", "10-minute series"),
        ("# Time reference: True solar time (TST)\n# Observation period;GHI", "{};0", "universal time"),
        (NSRDB.format("n/a"), "{:%Y,%m,%d,%H},30,0,20,0", "--weather-timezone"),
        ("LOCATION,A,-,NLD,X,1,52.3,4.7,1.0,2\nDESIGN CONDITIONS,0", "{:%Y,%m,%d,%H},60,C9,5.1", "as CSV"),
    ],
)
def test_a_known_format_that_cannot_be_used_says_what_to_get(tmp_path, head, row, advice):
    assert advice in refused("preview", "--weather", written(tmp_path, head, lambda t, _: row.format(t)))


@pytest.mark.parametrize(
    "name, count, mean, peak, time",
    [
        ("openmeteo_one.csv", 72, 362.07, 930, "2024-06-12 11:00"),
        ("openmeteo_two_locations.csv", 72, 325.33, 831, "2024-06-12 11:00"),
        ("openmeteo_hourly_and_daily.csv", 72, 362.07, 930, "2024-06-12 11:00"),
        ("openmeteo.json", 72, 362.07, 930, "2024-06-12 11:00"),
        ("nasa_power.csv", 48, 361.83, 929, "2024-06-11 11:00"),
        ("cams.csv", 24, 361.58, 928, "2024-06-10 11:00"),
        ("dwd_10min.txt", 144, 358.44, 896.7, "2024-06-10 11:10"),
        ("merra2_tavg1.nc", 72, 40.64, 204, "2024-01-03 11:00"),
        ("pvgis.csv", 24, 361.58, 928, "2024-06-10 11:10"),
    ],
)
def test_look_alikes(name, count, mean, peak, time):
    light = read(shared(f"data/formats/lookalikes/{name}"))["irradiance"]
    assert (len(light), light.idxmax()) == (count, pd.Timestamp(time))
    assert (light.mean(), light.max()) == pytest.approx((mean, peak), abs=0.05)


def test_the_nsrdbs_instants_become_the_means_between_them():
    file = shared("data/formats/lookalikes/nsrdb.csv")
    light, instants = read(file)["irradiance"], pd.read_csv(file, skiprows=2)["GHI"]
    assert light.index[0] == pd.Timestamp("2024-06-10 07:00") and len(light) == 96
    np.testing.assert_allclose(light[:-1], instants.rolling(2).mean()[1:], atol=12)  # Dawn is not a line.


def test_a_real_reply_of_open_meteo():
    file = shared("data/formats/weather/open_meteo_previous_runs.json")
    hourly, light = json.loads(file.read_bytes())["hourly"], read(file)["irradiance"]
    assert list(light.index + HOUR) == list(pd.to_datetime(hourly["time"]))
    assert list(light) == hourly["shortwave_radiation_previous_day1"]
