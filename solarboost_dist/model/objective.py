"""The loss that the trees minimise: its gradient and Hessian, and the scale given to each tree.

XGBoost gets a row for each step and patch, but there is one reading for each step. With the step's residual
R = Σ c f − y, the loss is ½ Σ R². A step's rows lie together: `starts` gives the first of them, and `sizes`
their number.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xgboost
from xgboost import collective

# Residuals are clipped at this many times their root mean square (Huber's loss).
HUBER = 2.0


def gradient(capacity: np.ndarray, residual: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The derivative by each row's f, which is c R. `capacity` is by row, and `residual` by step."""
    return np.asarray(capacity * np.repeat(residual.astype(capacity.dtype), sizes))


def hessian(capacity: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """c Σc for each row. The true Hessian c cᵀ is not diagonal; by Jensen's inequality, this bounds it."""
    return np.asarray(capacity * np.repeat(np.add.reduceat(capacity, starts), sizes))


class Objective(xgboost.callback.TrainingCallback):
    """XGBoost's objective and callback in one, for a stage of trees grown with eta = 1.

    Each worker has its own copy, which sees only that worker's rows, in no promised order of chunks. So the
    rows describe themselves, through three of XGBoost's fields:

    - `label` is the step's residual before this stage.
    - `label_lower_bound` is the row's capacity.
    - `label_upper_bound` is 1 on a step's first row, and 0 on the others.

    XGBoost cannot rescale a tree once it is grown. So the true residual is kept here, and the scales go back
    as the booster's attribute `scales`, for `trees.scaled` to apply.
    """

    def __init__(self, rate: float, paper: bool, on_start: Callable[[], None] | None = None) -> None:
        """`rate` is the learning rate. `paper` takes the paper's Hessian, with no clip and no line search."""
        super().__init__()
        self.rate, self.paper, self.on_start = rate, paper, on_start
        self.matrix: Any = None
        self.scales: list[float] = []

    def before_training(self, model: Any) -> Any:
        if self.on_start:
            self.on_start()
        return model

    def __call__(self, margin: np.ndarray, matrix: Any) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and Hessian for the next tree. `margin` is the unscaled sum of those before it."""
        if self.matrix is None:
            self._begin(matrix)
        else:
            self._scale_newest_tree(margin)
        grad = gradient(self.capacity, self._clipped(), self.sizes)
        return (2 * grad if self.paper else grad), self.hessian

    def after_training(self, model: Any) -> Any:
        self._scale_newest_tree(model.predict(self.matrix, output_margin=True))
        model.set_attr(scales=json.dumps(self.scales))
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
        # Each step's output from this stage's trees so far, before they are scaled.
        self.fitted = np.zeros(len(self.starts))
        self.hessian = 2 * self.capacity**2 if self.paper else hessian(self.capacity, self.starts, self.sizes)
        squares, count = _over_workers(self.residual @ self.residual, len(self.residual))
        self.limit = np.inf if self.paper else HUBER * np.sqrt(squares / max(count, 1))

    def _clipped(self) -> np.ndarray:
        return np.clip(self.residual, -self.limit, self.limit)

    def _scale_newest_tree(self, margin: np.ndarray) -> None:
        """Choose its scale, by an exact line search times the learning rate, and update the residual."""
        fitted = np.add.reduceat(self.capacity * margin.ravel(), self.starts).astype(np.float64)
        change, self.fitted = fitted - self.fitted, fitted
        scale = self.rate
        if not self.paper:
            along, length = _over_workers(self._clipped() @ change, change @ change)
            scale = -self.rate * along / length if length > 1e-20 else 0.0
        self.residual += scale * change
        self.scales.append(float(scale))


def _over_workers(*values: float | np.ndarray) -> np.ndarray:
    """Each value, summed over all workers."""
    local = np.array(values, np.float64)
    return np.asarray(
        collective.allreduce(local, collective.Op.SUM) if collective.is_distributed() else local
    )
