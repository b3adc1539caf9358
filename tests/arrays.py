"""The clean tables of `helpers.tables`, as xarray and pandas objects."""


def weather_array(table, region):
    """time × grid × feature, with coordinates. Its times are in UTC, without a zone."""
    rows = table[table["region"] == region].drop(columns="region")
    rows = rows.assign(time=rows["time"].dt.tz_convert(None))
    place = rows.groupby("grid")[["latitude", "longitude"]].first().to_xarray()
    values = rows.drop(columns=list(place)).set_index(["time", "grid"]).to_xarray()
    return values.to_array("feature").transpose("time", "grid", "feature").assign_coords(place)


def power_series(table, region):
    return table[table["region"] == region].set_index("time")["power"]
