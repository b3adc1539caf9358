"""Malformed input gets an error that says what is wrong, not an exception from a library."""

import json

import pandas as pd
import pytest

import solarboost_dist as sb

WEATHER = pd.DataFrame(
    {
        "time": ["2024-06-01T10:00Z", "2024-06-01T11:00Z"] * 2,
        "grid": list("aabb"),
        "lat": [50, 50, 51, 51],
        "lon": [10, 10, 11, 11],
        "irradiance": 500.0,
    }
)


def test_an_outline_without_points_is_named(tmp_path):
    rings = {"Full": [[[9, 49], [12, 49], [12, 52], [9, 49]]], "Empty": []}
    features = [
        {"properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": ring}}
        for name, ring in rings.items()
    ]
    (tmp_path / "map.geojson").write_text(json.dumps({"features": features}))
    with pytest.raises(sb.SolarBoostError, match="the outline of .?Empty.? has no points"):
        sb.preview(weather=WEATHER, options=sb.ReadOptions(regions=tmp_path / "map.geojson"))


def test_regions_by_coordinates_need_coordinates_for_every_grid(tmp_path):
    (tmp_path / "regions.csv").write_text("region,lat,lon\nA,50,10\n")
    weather = WEATHER.assign(lat=[50, 50, None, None])
    with pytest.raises(sb.SolarBoostError, match="some grids of .* have no coordinates"):
        sb.preview(weather=weather, options=sb.ReadOptions(regions=tmp_path / "regions.csv"))


def test_a_step_of_nothing_gives_no_interval_for_a_reading_of_energy():
    power = pd.DataFrame({"time": ["2024-06-01T10:00Z"], "energy (MWh)": [5.0]})
    with pytest.raises(sb.SolarBoostError, match="over an unknown interval"):
        sb.preview(power=power, options=sb.ReadOptions(step="0min"))


def test_text_at_the_top_of_a_column_of_day_numbers_is_refused():
    power = pd.DataFrame({"time": ["x", "45000.5", "45000.75", "45001"], "power (MW)": [1.0, 2, 3, 4]})
    with pytest.raises(sb.SolarBoostError, match="'x'"):
        sb.preview(power=power, options=sb.ReadOptions(timezone="UTC"))
