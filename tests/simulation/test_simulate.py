"""Simulated stores."""

import numpy as np
import pvlib
import pytest
from helpers import refused, run

import solarboost_dist as sb
from solarboost_dist.simulation.province import direct_current


@pytest.mark.parametrize("kind", ["province", "ar", "kalman"])
def test_simulations_are_seeded_and_keep_their_truth(tmp_path, kind):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(
            "simulate",
            tmp_path / name,
            "--kind",
            kind,
            "--regions",
            2,
            "--grids",
            5,
            "--days",
            3,
            "--seed",
            seed,
        )
    a, b, c = (sb.open_store(tmp_path / name) for name in "abc")
    assert sum(region.sizes["grid"] for region in a.values()) == 5
    first = a["region01"]
    assert first.equals(b["region01"]) and not first["power"].equals(c["region01"]["power"])
    assert float(first["true_capacity"][0].sum()) == pytest.approx(float(first["capacity"][0]))
    if kind != "province":
        x = first["weather"].values[:96]
        unit = np.sin(x[..., 0]) + x[..., 1] + x[..., 2] ** 2
        np.testing.assert_allclose(unit @ first["true_capacity"].values[0], first["power"][:96], rtol=1e-6)
    assert "cannot simulate" in refused("simulate", tmp_path / "d", "--kind", kind, "--grids", 10**9)


def test_a_panels_output_matches_pvlib():
    light, air, wind = (np.random.default_rng(0).random((3, 500)) * [[1100], [40], [8]]).astype(np.float32)
    temperature = pvlib.temperature.faiman(light, air, wind, u0=20.0, u1=5.0)
    expected = pvlib.pvsystem.pvwatts_dc(light, temperature, 1.0, -0.0042)
    np.testing.assert_allclose(direct_current(light, air, wind), expected, rtol=1e-6)
