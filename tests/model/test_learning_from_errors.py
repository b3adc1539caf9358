"""The correction, the next hours, the blend, the bands' steering and the map, against known answers."""

import numpy as np
import pytest

from solarboost_dist.model import bands
from solarboost_dist.model.blend import Blend, Past
from solarboost_dist.model.correction import STAGES, Correction, Residuals
from solarboost_dist.model.forecast_errors import ForecastErrors
from solarboost_dist.model.nowcast import Errors, nowcast
from solarboost_dist.model.trust import map_trust
from solarboost_dist.times import DAY, HOUR, Calendar


def daylight(days):
    time = (np.arange(days)[:, None] * DAY + np.arange(7, 17) * HOUR).ravel().astype(float)
    return time, 0.8 * np.sin((time % DAY / HOUR - 5.5) / 12 * np.pi)


def test_the_correction_is_a_dense_ridge_regression_on_earlier_days(monkeypatch):
    (time, fitted), rng = daylight(40), np.random.default_rng(0)
    actual, weight = fitted * rng.normal(0.9, 0.1, len(time)), rng.uniform(size=len(time))
    stage = STAGES[-1]
    monkeypatch.setattr("solarboost_dist.model.correction.STAGES", (stage,))
    found = Correction(
        Residuals(time, fitted, actual, fitted + 0.1, fitted, weight), Calendar("UTC"), 0, 1, HOUR
    )
    terms, day = np.c_[fitted**2, fitted + 0.1], time // DAY
    weight = weight * 0.5 ** ((25 - day) / stage.half_life) * (day <= 25)
    dense = np.linalg.solve(
        terms.T * weight @ terms + stage.ridge * np.eye(2), terms.T * weight @ (actual - fitted)
    )
    np.testing.assert_allclose(found.past[day == 27], terms[day == 27] @ dense)
    new = found(time[-10:], fitted[-10:], fitted[-10:] + 0.1, np.full(10, 25))
    np.testing.assert_allclose(new, fitted[-10:] + terms[-10:] @ dense)


def test_the_next_hours_find_an_autoregression():
    rng, error = np.random.default_rng(1), np.zeros((1500, 24))
    for step in range(24):
        error[:, step] = (
            0.8 * error[:, step - 1] + 0.6 * rng.normal(size=1500) if step else rng.normal(size=1500)
        )
    today = np.where(np.arange(24) <= 10, 1.0, np.nan)[None]
    found = nowcast(
        Errors(error, np.ones_like(error)), np.zeros(1500), Errors(today, np.ones((1, 24))), HOUR, 24
    )
    ahead = np.arange(1, 7)
    np.testing.assert_allclose(found.change[10 + ahead], 0.8**ahead, atol=0.04)
    np.testing.assert_allclose(found.width[10 + ahead], np.sqrt(1 - 0.64**ahead), atol=0.03)


def test_a_blend_weighs_by_inverse_variance_and_widens_with_disagreement():
    (time, actual), rng = daylight(600), np.random.default_rng(2)
    storm = np.repeat(rng.choice([0.3, 1.5], 600), 10)[:, None]
    members = actual[:, None] + rng.normal(size=(len(time), 2)) * [0.02, 0.04] * storm
    blend = Blend.learn(Past(time, actual, members[:, 0], members * [1, 1.2]), 2)
    np.testing.assert_allclose([*blend.weights, *blend.scale], [0.8, 0.2, 1, 1 / 1.2], atol=0.03)
    _, width = blend(np.array([[0.5, 0.6], [0.5, 0.72]]))
    assert width[0] < 0.8 < 1 < width[1]


def test_steering_holds_the_hit_rates_through_a_spell():
    (time, forecast), rng = daylight(400), np.random.default_rng(3)
    actual = forecast * (1 + rng.normal(0, 0.08, len(time)) - 0.1 * (time >= 300 * DAY))
    errors = ForecastErrors(time, forecast, actual, forecast, np.ones(len(time)))

    def hits(steered):
        below = []
        for day in range(340, 400):
            own = errors[day * 10 : day * 10 + 10]
            past, age = errors[: day * 10 - 10], np.ones(10)
            found = bands.quantiles(past, own.forecast, own.clear_sky, True, age, steered=steered)
            below.append(own.actual[:, None] < found)
        return np.concatenate(below).mean(axis=0)

    assert hits(False)[1] > 0.7 and hits(True) == pytest.approx(bands.QUANTILES, abs=0.04)


@pytest.mark.parametrize(
    "real, noise, low, high", [(1, 0.1, 0.95, 1), (0.5, 0.1, 0.45, 0.55), (0, 1, 0, 0.1)]
)
def test_the_map_is_trusted_as_far_as_it_is_borne_out(real, noise, low, high):
    rng = np.random.default_rng(4)
    plain, detail = np.full(2000, 100.0), rng.normal(size=2000)
    actual = plain + real * detail + noise * rng.normal(size=2000)
    assert low <= map_trust(np.arange(2000) // 10, actual, np.ones(2000), plain + detail, plain) <= high
