"""The baselines. Each is a function from a `Case` to its forecast in MW."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xgboost

from solarboost_dist.errors import SolarBoostError, require, some
from solarboost_dist.model.trees import Parameters
from solarboost_dist.times import DAY

from .cases import Case, Problem

Baseline = Callable[[Case], np.ndarray]
PAPER_TREES = {"max_depth": 3, "eta": 0.01}
IDEAL_ROWS = 500_000
TUNED_BINS = 64


def averaged(x: np.ndarray) -> np.ndarray:
    """From step × patch × feature to each feature's mean over the patches, for AverageGrid."""
    return np.asarray(x.mean(axis=1))


def flattened(x: np.ndarray) -> np.ndarray:
    """From step × patch × feature to all patches' features side by side, for FlattenGrid."""
    return x.reshape(len(x), -1)


def averaged_and_flattened(x: np.ndarray) -> np.ndarray:
    """Trees cannot add columns up, so the tuned FlattenGrid gets the averages too."""
    return np.hstack([averaged(x), flattened(x)])


class Start(NamedTuple):
    """A physical start's output over the register, for each step of a `Problem`."""

    past: np.ndarray
    future: np.ndarray


class _Trial(NamedTuple):
    """Settings for the tuned trees, and their RMSE on the last fifth."""

    error: float
    rounds: int
    parameters: Parameters


def physical_start(problem: Problem, terms: int | None = None, rows: slice = slice(None)) -> Start:
    """The sum of the first physical `terms` (by default all) that fits the past's `rows` best."""
    past, root = problem.past.terms[:, :terms], np.sqrt(problem.weight[rows])
    weights, *_ = np.linalg.lstsq(past[rows] * root[:, None], problem.y[rows] * root)
    return Start(past @ weights, problem.future.terms[:, :terms] @ weights)


def paper_trees(x: np.ndarray, y: np.ndarray, weight: np.ndarray | None = None) -> Any:
    """XGBoost with the paper's settings."""
    return xgboost.train(PAPER_TREES, xgboost.QuantileDMatrix(x, y, weight=weight), 1000)


def as_in_the_paper(shape: Callable[[np.ndarray], np.ndarray], case: Case) -> np.ndarray:
    """The paper's features and trees. `shape` is `averaged` or `flattened`."""
    problem = case.papers
    booster = paper_trees(shape(problem.past.x), problem.y, problem.weight)
    return case.megawatts(problem, booster.inplace_predict(shape(problem.future.x)))


def tuned(shape: Callable[[np.ndarray], np.ndarray], case: Case) -> np.ndarray:
    """Our features, with the trees' settings chosen on the past's last fifth, and then fitted to all of it.

    It is the mean of two fits: one starts from irradiance alone, and one from all physical terms. The first
    extrapolates better and the second fits better, and the last fifth cannot tell which will matter more.
    """
    problem = case.ours
    x, future, per_hour = shape(problem.past.x), shape(problem.future.x), case.store.axis.per_hour
    forecasts = []
    for terms in (1, None):
        rest = problem.y - physical_start(problem, terms, slice(problem.cut)).past
        best, start = _search(x, rest, problem, per_hour), physical_start(problem, terms)
        matrix = xgboost.QuantileDMatrix(x, problem.y - start.past, weight=problem.weight, max_bin=TUNED_BINS)
        forecasts.append(
            start.future + xgboost.train(best.parameters, matrix, best.rounds).inplace_predict(future)
        )
    return case.megawatts(problem, np.mean(forecasts, axis=0))


def _search(x: np.ndarray, y: np.ndarray, problem: Problem, per_hour: float) -> _Trial:
    def matrix(rows: slice, reference: Any = None) -> Any:
        weight = problem.weight[rows]
        return xgboost.QuantileDMatrix(x[rows], y[rows], weight=weight, ref=reference, max_bin=TUNED_BINS)

    past, trials = matrix(slice(problem.cut)), []
    recent = [(matrix(slice(problem.cut, None), past), "recent")]
    for depth, hours in ((2, 20), (4, 5), (4, 50), (6, 20)):
        parameters: Parameters = {"max_depth": depth, "eta": 0.06, "subsample": 0.7, "colsample_bynode": 0.4}
        parameters |= {"min_child_weight": hours * per_hour, "reg_lambda": hours * per_hour}
        parameters |= {"max_bin": TUNED_BINS, "base_score": 0.0}
        found = xgboost.train(
            parameters, past, 1000, evals=recent, early_stopping_rounds=50, verbose_eval=False
        )
        trials.append(_Trial(found.best_score, max(found.best_iteration + 1, 100), parameters))
    return min(trials, key=lambda trial: trial.error)


def ideal_unit_output(case: Case) -> np.ndarray:
    """Trees fitted to each patch's true unit output. Returns theirs as the future's step × patch."""
    if not case.store.region(case.name).true_unit_output:
        raise SolarBoostError("the true unit output is known only in a simulated store")
    problem = case.ours
    truth = case.store.true_unit_output(case.name).read(case.readings.start, case.readings.stop)[
        problem.past.position
    ]
    y, x = (
        case.weather.patches.averaged(truth[..., None]).ravel(),
        problem.past.x.reshape(-1, problem.past.x.shape[-1]),
    )
    rows = np.random.default_rng(0).permutation(len(y))[:IDEAL_ROWS]
    booster = xgboost.train({"max_depth": 6, "eta": 0.05}, xgboost.QuantileDMatrix(x[rows], y[rows]), 300)
    return np.asarray(
        booster.inplace_predict(problem.future.x.reshape(-1, x.shape[1])).reshape(-1, problem.past.x.shape[1])
    )


def ideal_fit(case: Case) -> np.ndarray:
    """With the true capacities of the last day before the origin, grown as the register grows."""
    unit = ideal_unit_output(case)
    starts, truth = case.store.true_capacity(case.name)
    last = np.searchsorted(starts, case.until) - 1
    capacity = np.bincount(case.weather.patches.of_grid, truth[last])
    grown = case.capacity / case.register.in_force(starts[last : last + 1])
    # Growth that the truth already holds is not added again when the register lists it.
    total = (
        np.maximum(case.capacity, capacity.sum())
        if (grown != 1).any()
        else np.full(len(grown), capacity.sum())
    )
    return np.asarray(case.megawatts(case.ours, unit @ capacity / capacity.sum()) / case.capacity * total)


def sarimax(shape: Callable[[np.ndarray], np.ndarray], case: Case) -> np.ndarray:
    """Regression with ARMA(1, 1) errors, the paper's order, on daylight steps with our features.

    It is fitted in two steps: a ridge regression (its penalty chosen on the last fifth), then
    statsmodels' SARIMAX on what is left. Joint likelihood over hundreds of columns takes hours.
    """
    statespace = require("statsmodels.tsa.statespace.sarimax", "sarimax", "SARIMAX")
    problem, cut = case.ours, case.ours.cut

    def design(x: np.ndarray, terms: np.ndarray) -> np.ndarray:
        # Scaled by the light, so that each column's effect fades towards dusk.
        return np.hstack([terms, (shape(x) - centre) / spread * terms[:, :1]]).astype(np.float64)

    centre, spread = shape(problem.past.x).mean(axis=0), shape(problem.past.x).std(axis=0) + 1e-9
    x, y = design(problem.past.x, problem.past.terms), problem.y

    def ridge(rows: slice, penalty: float) -> np.ndarray:
        weighted = x[rows].T * problem.weight[rows]
        penalties = np.r_[1e-6, np.full(x.shape[1] - 1, penalty)]
        return np.asarray(np.linalg.solve(weighted @ x[rows] + np.diag(penalties), weighted @ y[rows]))

    best = min(
        10.0 ** np.arange(-1, 5), key=lambda p: np.sum((x[cut:] @ ridge(slice(cut), p) - y[cut:]) ** 2)
    )
    weights = ridge(slice(None), best)
    errors = statespace.SARIMAX((y - x @ weights)[-20_000:], order=(1, 0, 1), concentrate_scale=True).fit(
        disp=False
    )
    ahead = design(problem.future.x, problem.future.terms) @ weights
    return case.megawatts(problem, ahead + errors.forecast(len(ahead)))


def cnn_lstm(case: Case) -> np.ndarray:
    require("torch", "torch", "CNN-LSTM")
    from .convlstm import fit_and_forecast

    start = physical_start(case.ours, 1)
    return case.megawatts(case.ours, start.future + fit_and_forecast(case, case.ours.y - start.past))


def persistence(case: Case) -> np.ndarray:
    """The latest earlier day's reading at the same time. No other baseline sees past the origin."""
    per_day = DAY // case.store.axis.step
    lag = max(1, -(-(case.times[0] - case.until) // DAY) + 1) * per_day
    first = case.first - lag - 14 * per_day
    y = case.store.power(case.name, first, case.stop) / case.register.in_force(
        case.store.axis.times(first, case.stop)
    )
    filled = pd.Series(y).groupby(np.arange(len(y)) % per_day).ffill().fillna(0).to_numpy()
    return case.megawatts(case.ours, filled[case.first - first - lag : -lag][case.ours.future.position])


def physical(case: Case) -> np.ndarray:
    """A fitted constant times plane-of-array irradiance."""
    return case.megawatts(case.ours, physical_start(case.ours, 1).future)


BASELINES: dict[str, Baseline] = {
    "average-grid": partial(as_in_the_paper, averaged),
    "flatten-grid": partial(as_in_the_paper, flattened),
    "average-grid-tuned": partial(tuned, averaged),
    "flatten-grid-tuned": partial(tuned, averaged_and_flattened),
    "ave-sarimax": partial(sarimax, averaged),
    "flat-sarimax": partial(sarimax, flattened),
    "cnn-lstm": cnn_lstm,
    "ideal-fit": ideal_fit,
    "persistence": persistence,
    "physical": physical,
}
DEFAULT = (
    "average-grid",
    "flatten-grid",
    "average-grid-tuned",
    "flatten-grid-tuned",
    "persistence",
    "physical",
)
# Those that need `Case.papers`.
WITH_PAPERS_FEATURES = ("average-grid", "flatten-grid")
# These are started first, so that no thread begins one when the others are about to finish.
SLOW = ("cnn-lstm", "flatten-grid-tuned", "flatten-grid")
# SolarBoost itself under `--preset paper`; the backtest trains it on the cluster.
PAPER = "solarboost-paper"


def chosen(names: Sequence[str] | None, simulated: bool) -> list[str]:
    """The baselines that `--baselines` asks for. Each of `names` may be a list with commas, or a group."""
    everything = [name for name in [*BASELINES, PAPER] if simulated or name != "ideal-fit"]
    groups = {"all": everything, "none": [], "default": list(DEFAULT)}
    listed = [
        part.strip().lower() for name in (DEFAULT if names is None else names) for part in name.split(",")
    ]
    out = list(dict.fromkeys(name for part in listed for name in groups.get(part, [part])))
    if unknown := [name for name in out if name not in BASELINES and name != PAPER]:
        raise SolarBoostError(
            f"unknown baseline {some(unknown)}; choose from {', '.join([*BASELINES, PAPER, *groups])}"
        )
    return out
