"""From the filter's states to capacities that are not negative. `basis` explains B and the state z."""

from dataclasses import dataclass

import numpy as np

from solarboost_dist.columns import Columns

from .kalman import LEVEL

# `daily_shares` works on as many days at once as give about this many values.
SLOPE_VALUES = 100_000


@dataclass(frozen=True)
class DailyShares(Columns):
    """A region's capacities, with a row for each day. In MW they are register × level × shares."""

    level: np.ndarray
    # day × patch. Each row is not negative, and sums to 1.
    shares: np.ndarray
    # day × patch: the shares' standard deviation if each reading's noise had a variance of 1.
    spread: np.ndarray


def on_simplex(values: np.ndarray) -> np.ndarray:
    """The nearest rows that are not negative and sum to 1.

    >>> on_simplex(np.array([0.8, 0.4, -0.2]))
    array([0.7, 0.3, 0. ])
    """
    descending = -np.sort(-values, axis=-1)
    cut = ((descending.cumsum(axis=-1) - 1) / np.arange(1, values.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return np.asarray(np.maximum(values - cut, 0))


def level_and_shares(B: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From day × M states to each day's level, and its shares as day × patch."""
    level = np.maximum(states[:, LEVEL], 1e-6)
    return level, on_simplex(states @ B.T / level[:, None])


def feasible(B: np.ndarray, state: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The likeliest state that gives no patch a negative capacity.

    Clipping would take the missing capacity from all patches alike. This takes it from those that the
    readings cannot tell from the negative one. It is Lawson and Hanson's least-distance problem, solved
    through its dual.
    """
    from scipy.optimize import nnls

    capacity = B @ state
    if capacity.min() >= 0 or state[LEVEL] <= 0:
        return state
    try:
        root = np.linalg.cholesky((covariance + covariance.T) / 2)
        dual = np.vstack([(B @ root).T, -capacity])
        target = np.r_[np.zeros(len(state)), 1.0]
        multipliers, _ = nnls(dual, target, maxiter=20 * len(capacity))
        residual = dual @ multipliers - target
    except (np.linalg.LinAlgError, RuntimeError):
        return state  # `level_and_shares` still puts the shares on the simplex.
    return state - root @ residual[:-1] / residual[-1] if abs(residual[-1]) > 1e-12 else state


def daily_shares(B: np.ndarray, states: np.ndarray, covariances: np.ndarray) -> DailyShares:
    """The capacities to save, from day × M states and their day × M × M covariances."""
    level, shares = level_and_shares(B, np.array([feasible(B, z, P) for z, P in zip(states, covariances)]))
    spread = np.empty_like(shares)
    for start in range(0, len(level), at_once := max(SLOPE_VALUES // B.size, 1)):
        days = slice(start, start + at_once)
        slope = np.repeat(B[None], len(level[days]), axis=0)  # d share / d z, times the level
        slope[..., LEVEL] -= shares[days]
        variance = np.einsum("dpm,dpm->dp", slope @ covariances[days], slope)
        spread[days] = np.sqrt(np.maximum(variance, 0)) / level[days, None]
    return DailyShares(level, shares.astype(np.float32), spread.astype(np.float32))
