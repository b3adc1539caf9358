"""Readings against the expected curve and the trusted days before them."""

import numpy as np
import pytest
from fleets import Fleet

from solarboost_dist.screening.days import FALL_DAYS, RISE_DAYS, step_factor
from solarboost_dist.screening.periods import Reason
from solarboost_dist.screening.readings import DailyEnergy

SPELLS = {
    "midday halved": (4, lambda p, hour: np.where(abs(hour - 12) < 2, p / 2, p)),
    "feeder lost in the afternoon": (5, lambda p, hour: np.where(hour > 12, p / 2, p)),
    "thin snow": (14, lambda p, hour: p * 0.7),
    "thick snow": (14, lambda p, hour: p * 0.3),
    "doubled": (5, lambda p, hour: p * 2),
    "two hours late": (1, lambda p, hour: np.roll(p, 2, axis=1)),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", SPELLS)
def test_a_spell_gets_little_weight_and_the_days_after_it_count(kind, seed):
    fleet, (length, spoil) = Fleet.of(70, seed=seed), SPELLS[kind]
    spell = slice(40, 40 + length)
    fleet.power[spell] = spoil(fleet.power[spell], fleet.hour[spell])
    weight, _, energy = fleet.screened()
    assert weight[spell].mean() < 0.15 and not energy.accepted.any()
    assert weight[:40].mean() > 0.95 and weight[spell.stop :].mean() > 0.9


@pytest.mark.parametrize("factor, days", [(0.5, FALL_DAYS), (1.7, RISE_DAYS), (3, RISE_DAYS)])
def test_a_lasting_step_is_accepted(factor, days):
    fleet = Fleet.of()
    fleet.power[40:] *= factor
    weight, _, energy = fleet.screened()
    assert list(np.flatnonzero(energy.accepted)) == [40 + days - 1]
    assert step_factor(energy[: 40 + days]) == pytest.approx(factor, rel=0.1)
    assert weight[40 + days :].mean() > 0.95


@pytest.mark.parametrize("every", [1, 2, 3])
def test_habitual_curtailment_counts_in_the_end(every):
    fleet = Fleet.of(130)
    fleet.power[40::every, 4:8] /= 2
    weight, *_ = fleet.screened()
    assert weight[40 : 41 + every : every].mean() < 0.1 and weight[88::every].mean() > 0.8


def test_a_season_a_heat_wave_and_a_register_that_catches_up_are_not_doubted():
    fleet = Fleet.of(150)
    fleet.power *= np.linspace(1, 0.7, 150)[:, None]
    fleet.power[50:60] *= 0.93
    fleet.register[100:] *= 1.5
    assert fleet.screened()[0].mean() > 0.95


def test_verdicts_do_not_depend_on_later_days_or_on_batches():
    fleet = Fleet.of(130)
    fleet.power[30:] *= 0.5
    fleet.power[100:104, 4:8] /= 2
    history, weights = DailyEnergy.empty(), []
    for day in range(130):
        weight, _, energy = fleet.screened(slice(day, day + 1), history)
        history = DailyEnergy.from_matrix(DailyEnergy.concatenate([history, energy]).matrix())
        weights.append(weight[0])
    np.testing.assert_allclose(weights, fleet.screened()[0], rtol=1e-9)


def test_days_saved_without_their_hours_still_serve():
    fleet = Fleet.of(44)
    fleet.power[42] *= 0.4
    history = DailyEnergy.from_matrix(fleet.screened(slice(40))[2].matrix()[:, :2])
    assert list(fleet.screened(slice(40, 44), history)[1][:, 6]) == [0, 0, Reason.LOW, 0]


@pytest.mark.parametrize("per_hour", [1, 4])
@pytest.mark.parametrize("limit", [45, 65])
def test_an_export_limit_is_no_frozen_meter(per_hour, limit):
    fleet = Fleet.of(60, per_hour)
    fleet.power = fleet.power.clip(max=limit)
    weight, reason, _ = fleet.screened()
    assert (fleet.power == limit).sum() > 30 * per_hour
    assert not (reason == Reason.FROZEN).any() and weight.mean() > 0.9


@pytest.mark.parametrize("per_hour", [1, 4])
@pytest.mark.parametrize("first, last", [(6, 18), (7, 11), (9, 18), (11, 16), (14, 18)])
def test_a_frozen_meter_is_found(per_hour, first, last):
    fleet, stuck = Fleet.of(41, per_hour), slice((first - 6) * per_hour, (last - 6) * per_hour)
    fleet.power[40, stuck] = fleet.power[40, stuck.start]
    assert (fleet.screened()[1][40, stuck] == Reason.FROZEN).all()
