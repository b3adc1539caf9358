"""Unusual steps of a register, against the readings."""

import numpy as np
import pytest

from solarboost_dist.screening.register_steps import DailyYield, divisors
from solarboost_dist.times import DAY, Period, TimeSeries

DAYS = np.arange(400)


def used(rows, fleet=137, known=400, seed=0, reads=None):
    """The MW in use on each day, from `rows` of day: MW. The real `fleet` is read with 6% of daily noise."""
    rng = np.random.default_rng(seed)
    ratio, light = 0.85 * fleet * rng.normal(1, 0.06, len(DAYS)), rng.uniform(2, 7, len(DAYS))

    def read(period):
        if reads is not None:
            reads.append((period.end - period.start) / DAY)
        inside = (period.start <= DAYS * DAY) & (period.end >= (DAYS + 1) * DAY)
        return DailyYield(DAYS[inside] * DAY, ratio[inside], light[inside])

    listed = TimeSeries(np.array(list(rows)) * DAY, np.array(list(rows.values()), float))
    divisor = divisors(listed, read, Period(0, 80 * DAY), known * DAY)
    return listed.in_force(DAYS * DAY) / divisor.in_force(DAYS * DAY)


@pytest.mark.parametrize("wrong", [137 * 30, 137 * 700, 137 * 800, 137 / 30, 300, 60, 170])
@pytest.mark.parametrize("day, length", [(0, 1), (0, 30), (50, 1), (100, 1), (100, 30), (100, None)])
def test_a_wrong_row_is_held_back(wrong, day, length):
    rows = {0: 137} | {day: wrong} | ({day + length: 137} if length else {})
    for known in (100, 101, 104, 400):
        assert used(rows, known=known)[1:] == pytest.approx(137)


def test_growth_goes_on_under_a_slip_of_the_unit_and_after_a_wrong_row():
    right = {day: 137 * 1.02 ** (day / 30) for day in range(0, 400, 30)}
    fleet = used(right)
    slipped = {day: value * (1000 if 120 <= day < 300 else 1) for day, value in right.items()}
    assert used(slipped, fleet) == pytest.approx(fleet)
    assert used(right | {120: 300}, fleet) == pytest.approx(np.where(DAYS // 30 == 4, right[90], fleet))


@pytest.mark.parametrize(
    "rows",
    [{day: 137 * growth ** (day / 30) for day in range(0, 400, 30)} for growth in (1.03, 1.12)]
    + [{0: 137, 365: 190}, {-900: 5, -500: 40, -1: 137}],
)
def test_usual_growth_counts_at_once_and_reads_nothing(rows):
    reads = []
    assert used(rows, known=80, reads=reads)[-1] == list(rows.values())[-1] and not reads


def test_a_region_that_often_steps_may_step_again():
    rows = {day: 137 * 1.25 ** (day / 60) for day in range(0, 300, 60)}
    fleet = 137 * 1.25 ** np.minimum(DAYS // 60, 4)
    assert used(rows, fleet, known=239)[240] == pytest.approx(rows[240])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("factor", [0.5, 1.3, 3])
@pytest.mark.parametrize("lag", [-40, -10, 0, 10, 40])
def test_a_real_step_counts_from_when_the_readings_show_it(factor, lag, seed):
    rows, real = {0: 137, 120: 137 * factor}, 120 + lag
    fleet = np.where(real <= DAYS, 137 * factor, 137)
    assert used(rows, fleet, real, seed)[-1] == pytest.approx(137)
    assert used(rows, fleet, real + 5, seed)[-1] == pytest.approx(137 * factor)
    assert (~np.isclose(used(rows, fleet, 400, seed), fleet)).sum() <= 1


def test_a_step_on_its_day_reads_only_some_weeks():
    reads = []
    used({0: 137, 120: 200}, np.where(DAYS >= 120, 200, 137), reads=reads)
    assert sum(reads) < 50


def test_some_days_in_another_unit_in_both_files_are_no_step():
    fleet = np.where((DAYS >= 120) & (DAYS < 125), 1370, 137)
    assert used({0: 137, 120: 1370}, fleet, known=125) == pytest.approx(137)
    assert used({0: 137, 120: 1370, 125: 137}, fleet, known=126) == pytest.approx(137)


def test_one_rise_of_the_readings_bears_out_one_step():
    fleet = np.where(DAYS >= 120, 200, 137)
    assert used({0: 137, 120: 200, 140: 292}, fleet) == pytest.approx(fleet)
    assert used({0: 137, 120: 200, 122: 6000, 123: 200}, fleet) == pytest.approx(fleet)
