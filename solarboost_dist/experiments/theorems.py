"""An experiment for each of the paper's theorems. The unit output is known; capacities are learned."""

import numpy as np
import pandas as pd

from solarboost_dist.model import kalman
from solarboost_dist.model.capacity import on_simplex
from solarboost_dist.simulation import synthetic

GRIDS, NOISE = 15, 0.05


def grid_against_aggregate(repeats: int = 20, days: int = 40) -> pd.DataFrame:
    """Theorem 1: given enough samples a day, following each grid beats scaling the old shares by the total.

    Both start from the true shares, which then drift. `ratio` is the first's RMSE over the second's.
    """
    rng, rows = np.random.default_rng(0), []
    for drift in (0.0, 0.0003, 0.001, 0.003):
        for samples in (2, 8, 32, 128):
            squares = np.zeros(2)
            for _ in range(repeats):
                steps = rng.normal(0, drift, (days, GRIDS))
                shares = on_simplex(1 / GRIDS + (steps - steps.mean(axis=1, keepdims=True)).cumsum(axis=0))
                unit = synthetic.unit_output(synthetic.features(days * samples, GRIDS, rng, 0))
                y = (unit * shares.repeat(samples, axis=0)).sum(axis=1) + rng.normal(0, NOISE, len(unit))
                # The filter is not told the drift: one penalty serves every row.
                penalty, J = np.full(GRIDS, 1000.0), np.eye(GRIDS) * 1e6
                past, future = kalman.Belief(J, J.sum(axis=1) / GRIDS), kalman.Belief(0 * J, np.zeros(GRIDS))
                readings = kalman.information(unit, y, np.arange(days + 1) * samples)
                found = kalman.recover(readings, penalty, kalman.Surroundings(past, future))
                learned = on_simplex(found.filtered[-1])
                test = synthetic.unit_output(synthetic.features(500, GRIDS, rng, 0))
                squares += [np.mean((test @ (guess - shares[-1])) ** 2) for guess in (learned, 1 / GRIDS)]
            grid, aggregate = np.sqrt(squares / repeats)
            rows.append((drift, samples, grid, aggregate, grid / aggregate if aggregate > 1e-12 else np.inf))
    return pd.DataFrame(rows, columns=["drift", "samples_a_day", "grid_rmse", "aggregate_rmse", "ratio"])


def spread_against_variance(repeats: int = 60, samples: int = 2000) -> pd.DataFrame:
    """Theorem 2: the shares' variance goes as 1 / the inputs' variance between grids."""
    rng, rows = np.random.default_rng(0), []
    for common in (0.0, 0.5, 0.75, 0.9, 0.97):
        found = np.zeros(3)
        for _ in range(repeats):
            shares, x = (
                rng.dirichlet(np.full(GRIDS, 4.0)),
                synthetic.features(2 * samples, GRIDS, rng, common),
            )
            past, future = np.split(synthetic.unit_output(x), 2)
            miss = np.linalg.lstsq(past, past @ shares + rng.normal(0, NOISE, samples))[0] - shares
            found += (
                np.array([x.var(axis=1, ddof=1).mean(), np.mean(miss**2), np.mean((future @ miss) ** 2)])
                / repeats
            )
        of_inputs, of_shares, mean_square = found
        rows.append((common, of_inputs, of_shares, of_inputs * of_shares, np.sqrt(mean_square)))
    return pd.DataFrame(
        rows, columns=["common", "input_variance", "share_variance", "product", "forecast_rmse"]
    )
