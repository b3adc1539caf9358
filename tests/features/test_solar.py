"""The sun and the light on a panel, against pvlib."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from solarboost_dist.features import solar


@pytest.mark.parametrize("place", [(36.5, 118.0), (-33.9, 151.2), (64.1, -21.9), (-0.2, -78.5)])
def test_sun_and_tilted_plane_match_pvlib(place):
    times = pd.date_range("2024-01-01", "2025-01-01", freq="437min", tz="UTC")
    sun = solar.sun(times.as_unit("s").asi8, np.array([place]))
    theirs = pvlib.solarposition.get_solarposition(times, *place)
    elevation, azimuth = np.radians(theirs[["elevation", "azimuth"]].to_numpy().T)
    expected = np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)
    np.testing.assert_allclose(np.hstack(sun[:3]).T, expected, atol=4e-4)  # 0.023°.
    ghi = solar.clear_sky(sun.up) * np.random.default_rng(0).uniform(0.1, 1, (len(times), 1))
    parts = pvlib.irradiance.erbs(pd.Series(ghi[:, 0], times), theirs["zenith"], times)
    facing = 0 if place[0] < 0 else 180
    plane = pvlib.irradiance.get_total_irradiance(
        30, facing, theirs["zenith"], theirs["azimuth"], parts["dni"], ghi[:, 0], parts["dhi"], albedo=0.2
    )
    ours = solar.planes(ghi, sun, np.array([1 if place[0] < 0 else -1]), (0,))[0][:, 0]
    high = sun.up[:, 0] > 0.1
    np.testing.assert_allclose(ours[high], plane["poa_global"][high], rtol=0.02)
