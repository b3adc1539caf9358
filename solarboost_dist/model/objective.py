"""The gradient and Hessian of the aggregate loss, and the step taken with each tree."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xgboost
from xgboost import collective

# Residuals past this many root mean squares pull no harder (Huber's loss).
HUBER = 2.0


def gradient(capacity: np.ndarray, residual: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """d(½ Σ R²)/df for each row, where R = Σ c f − y over a step's `sizes` rows."""
    return np.asarray(capacity * np.repeat(residual.astype(capacity.dtype), sizes))


def hessian(capacity: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """c Σc: the diagonal bound on c cᵀ from Jensen's inequality, valid for any number of grids."""
    return np.asarray(capacity * np.repeat(np.add.reduceat(capacity, starts), sizes))


class Objective(xgboost.callback.TrainingCallback):
    """Objective and callback in one, for trees grown with eta = 1.

    Rows describe themselves: the label is the step's residual before this stage, the lower bound
    is the row's capacity, and the upper bound is 1 on a step's first row. XGBoost cannot rescale a
    tree, so the residual is kept here and the steps go back as the booster attribute `steps`.
    """

    def __init__(self, rate: float, paper: bool, on_start: Callable[[], None] | None = None) -> None:
        super().__init__()
        self.rate, self.paper, self.on_start = rate, paper, on_start
        self.matrix: Any = None
        self.steps: list[float] = []

    def before_training(self, model: Any) -> Any:
        if self.on_start:
            self.on_start()
        return model

    def __call__(self, margin: np.ndarray, matrix: Any) -> tuple[np.ndarray, np.ndarray]:
        if self.matrix is None:
            self._begin(matrix)
        else:
            self._step(margin)
        grad = gradient(self.capacity, self._pull(), self.sizes)
        return (2 * grad if self.paper else grad), self.hessian

    def after_training(self, model: Any) -> Any:
        self._step(model.predict(self.matrix, output_margin=True))
        model.set_attr(steps=json.dumps(self.steps))
        self.matrix = None
        return model

    def _begin(self, matrix: Any) -> None:
        self.matrix = matrix
        self.capacity = matrix.get_float_info("label_lower_bound")
        self.starts = np.flatnonzero(matrix.get_float_info("label_upper_bound"))
        self.sizes = np.diff(self.starts, append=len(self.capacity))
        label = matrix.get_label()
        self.residual = label[self.starts].astype(np.float64)
        if not np.array_equal(np.repeat(label[self.starts], self.sizes), label):
            raise RuntimeError("a worker's rows do not come in whole time steps")
        self.fitted = np.zeros(len(self.starts))
        self.hessian = 2 * self.capacity**2 if self.paper else hessian(self.capacity, self.starts, self.sizes)
        squares, count = _total(self.residual @ self.residual, len(self.residual))
        self.limit = np.inf if self.paper else HUBER * np.sqrt(squares / max(count, 1))

    def _pull(self) -> np.ndarray:
        return np.clip(self.residual, -self.limit, self.limit)

    def _step(self, margin: np.ndarray) -> None:
        """Account for the newest tree: an exact line search, shrunk by the rate."""
        fitted = np.add.reduceat(self.capacity * margin.ravel(), self.starts).astype(np.float64)
        change, self.fitted = fitted - self.fitted, fitted
        step = self.rate
        if not self.paper:
            along, length = _total(self._pull() @ change, change @ change)
            step = -self.rate * along / length if length > 1e-20 else 0.0
        self.residual += step * change
        self.steps.append(float(step))


def _total(*values: float | np.ndarray) -> np.ndarray:
    """Sums over all workers."""
    local = np.array(values, np.float64)
    return np.asarray(
        collective.allreduce(local, collective.Op.SUM) if collective.is_distributed() else local
    )
