"""The trees of the unit-output function, as XGBoost model bytes.

Training bins each feature once, with edges that do not depend on the workers. That quarters the
memory, and takes XGBoost's quantile sketch (which does depend on them) out of the result. The
saved trees split on the features themselves.
"""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from solarboost_dist.options.settings import Settings

BINS = 255
# Rows evaluated at a time, so that they stay in the processor's cache.
BLOCK_ROWS = 2**16


def bin_edges(sample: np.ndarray) -> list[np.ndarray]:
    """For each column of row × feature values, where a new bin begins."""
    levels = np.arange(1, BINS) / BINS
    return [np.unique(np.quantile(column, levels, method="higher")).astype(np.float32) for column in sample.T]


def to_bins(features: Sequence[np.ndarray], edges: list[np.ndarray]) -> np.ndarray:
    """feature × step × cell codes."""
    out = np.empty((len(edges), *features[0].shape), np.uint8)
    for column, (values, cuts) in enumerate(zip(features, edges)):
        out[column] = np.searchsorted(cuts, values.astype(np.float32), "right")
    return out


def parameters(
    settings: Settings, features: int, steps: float, per_hour: float, stage: int
) -> dict[str, Any]:
    """XGBoost's parameters for a stage that sees `steps` time steps, each of Hessian near 1."""
    shared = {"tree_method": "hist", "max_depth": settings.depth, "eta": 1.0, "base_score": 0.0}
    shared |= {"seed": settings.seed * 1000 + stage, "disable_default_eval_metric": 1}
    if settings.paper:
        return shared
    leaf = min(settings.leaf_hours * per_hour, 0.05 * steps)
    columns = min(1.0, max(1 / 3, 3 / features) + 1e-6)
    return shared | {"colsample_bynode": columns, "min_child_weight": leaf, "reg_lambda": leaf}


def _open(trees: bytes) -> tuple[dict[str, Any], dict[str, Any]]:
    whole = json.loads(trees)
    return whole, whole["learner"]["gradient_booster"]["model"]


def scaled(booster: Any) -> bytes:
    """A stage's trees, each multiplied by the step that `Objective` chose for it."""
    whole, model = _open(booster.save_raw("json"))
    for tree, step in zip(model["trees"], json.loads(booster.attr("steps")), strict=True):
        leaf = np.array(tree["left_children"]) == -1
        tree["split_conditions"] = (np.array(tree["split_conditions"]) * np.where(leaf, step, 1.0)).tolist()
        tree["base_weights"] = [float(w * step) for w in tree["base_weights"]]
    whole["learner"]["attributes"] = {}
    return portable(json.dumps(whole).encode())


def portable(trees: bytes) -> bytes:
    """The same model, in a form that every supported XGBoost reads alike.

    From 3.1 on, XGBoost saves its intercept as a list, "[0E0]". Earlier releases silently read that as 0.5.
    """
    whole = json.loads(trees)
    shared = whole["learner"]["learner_model_param"]
    if not shared["base_score"].startswith("["):
        return trees
    shared["base_score"] = shared["base_score"].strip("[]")
    return json.dumps(whole).encode()


def joined(stages: Sequence[bytes]) -> bytes:
    """One model with all the stages' trees; empty for none."""
    if not stages:
        return b""
    whole, model = _open(stages[0])
    trees = [tree for stage in stages for tree in _open(stage)[1]["trees"]]
    model["trees"] = [{**tree, "id": number} for number, tree in enumerate(trees)]
    model["tree_info"], model["iteration_indptr"] = [0] * len(trees), list(range(len(trees) + 1))
    model["gbtree_model_param"]["num_trees"] = str(len(trees))
    return json.dumps(whole).encode()


def unbinned(trees: bytes, edges: list[np.ndarray]) -> bytes:
    """The same trees with thresholds on the features: code < k holds exactly when x < edges[k − 1]."""
    if not trees:
        return trees
    whole, model = _open(trees)
    largest = np.finfo(np.float32).max
    padded = [np.r_[-largest, cuts, largest] for cuts in edges]
    for tree in model["trees"]:
        for node in np.flatnonzero(np.array(tree["left_children"]) != -1):
            cuts = padded[tree["split_indices"][node]]
            code = int(np.clip(np.ceil(tree["split_conditions"][node]), 0, len(cuts) - 1))
            tree["split_conditions"][node] = float(cuts[code])
    return json.dumps(whole).encode()


def evaluate_binned(trees: bytes, codes: np.ndarray) -> np.ndarray:
    """The sum of trees that split on codes, for feature × step × cell codes.

    Every split is tested on every row. On bytes that vectorises, and takes a fraction of the time
    of XGBoost's walk down each tree, which would otherwise be most of a province's training.
    """
    flat = codes.reshape(len(codes), -1)
    out = np.zeros(flat.shape[1], np.float32)
    forest = _open(trees)[1]["trees"] if trees else []
    for start in range(0, len(out), BLOCK_ROWS):
        block = slice(start, start + BLOCK_ROWS)
        for tree in forest:
            out[block] += np.array(tree["split_conditions"], np.float32).take(_leaves(tree, flat[:, block]))
    return out.reshape(codes.shape[1:])


def _leaves(tree: dict[str, Any], codes: np.ndarray, node: int = 0) -> np.ndarray:
    """The number of the leaf below `node` that each row reaches. Unsigned differences wrap, and back."""
    if tree["left_children"][node] == -1:
        return np.array([node], np.uint8 if len(tree["left_children"]) <= 256 else np.uint16)
    left, right = (_leaves(tree, codes, tree[side][node]) for side in ("left_children", "right_children"))
    goes_right = codes[tree["split_indices"][node]] >= math.ceil(tree["split_conditions"][node])
    return np.asarray(left + goes_right.view(np.uint8) * (right - left))


def thresholds(trees: bytes, features: int) -> list[np.ndarray]:
    """For each feature, the values at which some tree splits on it."""
    found: list[set[float]] = [set() for _ in range(features)]
    for tree in _open(trees)[1]["trees"] if trees else []:
        for left, feature, value in zip(
            tree["left_children"], tree["split_indices"], tree["split_conditions"]
        ):
            if left != -1:
                found[feature].add(value)
    return [np.array(sorted(values), np.float32) for values in found]


def walk(trees: bytes, rows: np.ndarray) -> np.ndarray:
    """The trees' sum for a few row × feature values, found without XGBoost, to check it."""
    total = np.zeros(len(rows))
    for tree in _open(trees)[1]["trees"] if trees else []:
        left, right, feature = (
            np.array(tree[k]) for k in ("left_children", "right_children", "split_indices")
        )
        value, node = np.array(tree["split_conditions"], np.float32), np.zeros(len(rows), int)
        while (inner := left[node] != -1).any():
            below = rows[np.arange(len(rows)), feature[node]] < value[node]
            node = np.where(inner, np.where(below, left[node], right[node]), node)
        total += value[node]
    return total


def evaluate(trees: bytes, values: np.ndarray) -> np.ndarray:
    """The trees' sum for step × cell × feature values, on one thread."""
    import xgboost

    if not trees or not values.size:
        return np.zeros(values.shape[:-1], np.float32)
    with xgboost.config_context(nthread=1):
        booster = xgboost.Booster({"nthread": 1}, model_file=bytearray(trees))
        flat = booster.inplace_predict(values.reshape(-1, values.shape[-1]), predict_type="margin")
    return np.asarray(flat).reshape(values.shape[:-1])
