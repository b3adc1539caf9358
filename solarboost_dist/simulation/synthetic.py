"""The paper's synthetic sets: uniform features, a known unit output, drifting capacities."""

import numpy as np

VARIABLES = ["x1", "x2", "x3"]
# The paper states 0.01 for both; its tables come from these.
SIGMA = {"ar": 1e-4, "kalman": 1e-3}


def unit_output(features: np.ndarray) -> np.ndarray:
    return np.asarray(np.sin(features[..., 0]) + features[..., 1] + features[..., 2] ** 2)


def capacities(kind: str, days: int, grids: int, rng: np.random.Generator, sigma: float | None) -> np.ndarray:
    """day × grid. `ar`: independent AR(1) series. `kalman`: a correlated walk seen through noise."""
    sigma = SIGMA[kind] if sigma is None else sigma
    out = np.empty((days, grids))
    out[0] = rng.uniform(size=grids)
    shocks = rng.normal(0, sigma, (days, grids))
    if kind == "ar":
        coefficient = rng.normal(1, sigma, grids)
        for day in range(1, days):
            out[day] = coefficient * out[day - 1] + shocks[day]
    else:
        for grid in range(1, grids):  # Covariance sigma² · 0.9^|i - j|.
            shocks[:, grid] = 0.9 * shocks[:, grid - 1] + np.sqrt(1 - 0.81) * shocks[:, grid]
        out[1:] = out[0] + shocks[1:].cumsum(axis=0) + rng.normal(0, sigma * 0.1**0.5, (days - 1, grids))
    return np.maximum(out, 1e-6)


def features(steps: int, grids: int, rng: np.random.Generator, common: float) -> np.ndarray:
    """Values in [0, 1], of which the part `common` is the same at all grids."""
    return common * rng.random((steps, 1, 3)) + (1 - common) * rng.random((steps, grids, 3))
