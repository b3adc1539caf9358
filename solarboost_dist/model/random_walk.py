"""How the filter's state may move from one day to the next: its penalties, and known shifts of the level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from solarboost_dist.options.settings import Settings

from .kalman import LEVEL, Belief

# A penalty so large that the level stays at 1, as it does in the paper.
RIGID = 1e9
# `update_level_penalty` is stated for a day of 4.4 full-load hours. Its information is about 4.4² / 8.
SUNNY_DAY = 2.4
# The part of the level's penalty that is left on the day of a lasting step.
STEP_PENALTY = 1e-3
# A register that changes by less than this in a day is following growth, and not catching up with it.
CATCH_UP_CHANGE = 0.01


@dataclass(frozen=True)
class RandomWalk:
    """One region's penalties: the diagonal of Λ in `kalman`. A larger one makes a stiffer state."""

    settings: Settings
    # Steps in an hour. Penalties are stated for hourly readings, and grow with their number.
    per_hour: float
    # M, the length of the state.
    size: int
    # Whether the register is an estimate. The level must then follow growth by itself.
    estimated: bool = False

    def _diagonal(self, level: float, share: float) -> np.ndarray:
        if self.settings.paper:
            return np.r_[RIGID, np.full(self.size - 1, share)]
        return np.r_[level, np.full(self.size - 1, share)] * self.per_hour

    def penalty(self) -> np.ndarray:
        """For a day of training."""
        level = self.settings.update_level_penalty if self.estimated else self.settings.level_penalty
        return self._diagonal(level, self.settings.share_penalty)

    def update_penalty(self, outputs: np.ndarray, stepped: bool) -> np.ndarray:
        """For a day after training. `outputs` are the earlier days' sums of output over register.

        A day of h full-load hours carries about h² / 8 of information, and the level follows a change within
        about √(penalty / information) days. So the penalty shrinks where recent days were short or dull.
        On a day when the screening accepts that output has `stepped` for good, the level is all but free.
        """
        level = self.settings.update_level_penalty * (STEP_PENALTY if stepped else 1)
        if len(recent := outputs[outputs > 0][-30:]):
            level *= min(1.0, np.mean((recent / self.per_hour) ** 2) / 8 / SUNNY_DAY)
        return self._diagonal(level, self.settings.share_penalty)

    def prior(self) -> Belief:
        """The belief before the first day: a level of 1, and the starting shares."""
        J = np.diag(self._diagonal(1.0, self.settings.start_penalty))
        return Belief(J, J[:, LEVEL].copy())


def catch_up(levels: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """The factor for the latest of the daily `levels`, when the register is multiplied by `growth`.

    Panels are often registered late. Until then they raise the level above its median of the past year. When
    the register rises, the level is therefore lowered towards that median, by no more than the rise, so that
    the same panels are not counted twice. A fall is treated likewise.

    Here the level has already found 10% of a rise of 21%:

    >>> catch_up(np.r_[np.ones(30), 1.1], np.array([1.21])).round(3)
    array([0.909])
    """
    change = np.log(growth)
    if len(levels) < 14:
        return np.ones_like(change)
    year = np.sort(levels[-365:])
    median = (year[len(year) // 2] + year[(len(year) - 1) // 2]) / 2  # Far quicker than `np.median`.
    excess = np.log(max(levels[-1], 1e-6) / max(median, 1e-6))
    already_found = np.minimum(np.maximum(excess, np.minimum(change, 0)), np.maximum(change, 0))
    return np.where(np.abs(change) > CATCH_UP_CHANGE, np.exp(-already_found), 1.0)


def level_shift(levels: np.ndarray, growth: float, jump: float) -> float:
    """What to add to the latest of `levels` at the start of the next day.

    The level is multiplied by `jump` if the screening found one (it is 1 otherwise), and else by `catch_up`.
    """
    return float(levels[-1] * ((catch_up(levels, np.array(growth)) if jump == 1 else jump) - 1))


def level_shifts(levels: np.ndarray, register: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Each day's `level_shift`, given each day's filtered level, register and jump."""
    shifts = np.zeros(len(levels))
    growth = register[1:] / register[:-1]
    for day in np.flatnonzero((np.abs(np.log(growth)) > CATCH_UP_CHANGE) | (jumps[1:] != 1)) + 1:
        shifts[day] = level_shift(levels[:day], growth[day - 1], jumps[day])
    return shifts
