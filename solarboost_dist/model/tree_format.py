"""The parts of XGBoost's JSON model format that we read and rewrite."""

import json
from typing import TypeAlias, TypedDict, cast

# Some trees, as an XGBoost model in its JSON format. Empty bytes stand for no trees.
Forest: TypeAlias = bytes


class Tree(TypedDict):
    """Each list has an item for each node. Node 0 is the root."""

    id: int
    # LEAF at a leaf.
    left_children: list[int]
    right_children: list[int]
    # The feature that the node tests.
    split_indices: list[int]
    # A row goes left if its feature is less than this. At a leaf, this is the leaf's value.
    split_conditions: list[float]
    base_weights: list[float]


LEAF = -1


class Document:
    """A forest, opened to be read or changed."""

    def __init__(self, forest: Forest) -> None:
        self._json = json.loads(forest)
        self._learner = self._json["learner"]

    @property
    def trees(self) -> list[Tree]:
        return cast(list[Tree], self._learner["gradient_booster"]["model"]["trees"])

    def replace_trees(self, trees: list[Tree]) -> None:
        model = self._learner["gradient_booster"]["model"]
        model["trees"] = [{**tree, "id": number} for number, tree in enumerate(trees)]
        model["tree_info"], model["iteration_indptr"] = [0] * len(trees), list(range(len(trees) + 1))
        model["gbtree_model_param"]["num_trees"] = str(len(trees))

    def drop_attributes(self) -> None:
        self._learner["attributes"] = {}

    def as_bytes(self) -> Forest:
        return json.dumps(self._json).encode()


def trees_of(forest: Forest) -> list[Tree]:
    """An empty `forest` has none."""
    return Document(forest).trees if forest else []


def portable(forest: Forest) -> Forest:
    """The same model, in a form that every supported XGBoost reads alike.

    From 3.1 on, XGBoost saves its intercept as a list, "[0E0]". Earlier releases silently read that as 0.5.
    """
    whole = json.loads(forest)
    shared = whole["learner"]["learner_model_param"]
    if not shared["base_score"].startswith("["):
        return forest
    shared["base_score"] = shared["base_score"].strip("[]")
    return json.dumps(whole).encode()
