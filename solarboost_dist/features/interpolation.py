"""Carrying weather from some places to others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .patches import kilometres

# A place is interpolated from its nearest points, of which this many are looked at.
NEIGHBOURS = 8
# Points stand for a place that is within this many times their spacing, or within LEAST_REACH_KM.
REACH, LEAST_REACH_KM = 1.5, 15.0


class Interpolation(NamedTuple):
    """Each place's value is a weighted mean of some points'. Both arrays are place × any number."""

    point: np.ndarray
    # A place that the points do not reach has only zeros.
    weight: np.ndarray

    @classmethod
    def picking(cls, point: np.ndarray) -> Interpolation:
        """Each place takes one point as it is, or none where `point` is negative."""
        return cls(np.maximum(point, 0)[:, None], (point >= 0)[:, None].astype(np.float32))

    @property
    def reached(self) -> np.ndarray:
        return np.asarray(self.weight.any(axis=1))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From time × point × variable to time × place × variable. Points without a value are left out."""
        if self.point.shape[1] == 1:
            return np.where(self.weight[None] > 0, values[:, self.point[:, 0]], np.float32(np.nan))
        sums = np.zeros((len(values), len(self.point), values.shape[2]), np.float32)
        weights = np.zeros_like(sums)
        for point, weight in zip(self.point.T, self.weight.T.astype(np.float32)[..., None]):
            known = ~np.isnan(own := values[:, point])
            sums += np.where(known, own, 0) * weight
            weights += known * weight
        return np.divide(sums, weights, out=np.full_like(sums, np.nan), where=weights > 0)


def by_distance(points: np.ndarray, places: np.ndarray, count: int = NEIGHBOURS) -> Interpolation:
    """From each place's `count` nearest points, by inverse squared distance, however far they are.

    Both are n × (latitude, longitude) in degrees.
    """
    from scipy.spatial import KDTree

    tree = KDTree(kilometres(points), balanced_tree=False)
    km, point = tree.query(kilometres(places), k=list(range(1, min(count, len(points)) + 1)))
    return Interpolation(point, 1 / np.maximum(km, 1e-3) ** 2)


def linear(points: np.ndarray, places: np.ndarray) -> Interpolation:
    """Linear within triangles of points, and by distance just outside them. Far places get nothing."""
    from scipy.spatial import Delaunay, QhullError

    near = by_distance(points, places)
    used = np.unique(near.point)
    spacing = by_distance(points, points[near.point[:, 0]], 2).weight[:, -1] ** -0.5
    reached = near.weight[:, 0] ** -0.5 <= np.maximum(REACH * spacing, LEAST_REACH_KM)
    point, weight = near.point[:, :3].copy(), near.weight[:, :3].copy()
    corners, wanted = _flat(points[used], places[0]), _flat(places, places[0])
    try:
        mesh = Delaunay(corners)
    except (QhullError, ValueError):  # Fewer than three points, or all in a line.
        return Interpolation(point, weight * reached[:, None])
    inside = (triangle := mesh.find_simplex(wanted)) >= 0
    to_weights = mesh.transform[triangle[inside]]
    two = np.einsum("nij,nj->ni", to_weights[:, :2], wanted[inside] - to_weights[:, 2])
    point[inside] = used[mesh.simplices[triangle[inside]]]
    weight[inside] = np.maximum(np.column_stack([two, 1 - two.sum(axis=1)]), 0)
    return Interpolation(point, weight * reached[:, None])


def _flat(places: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Degrees north and east of `origin`, scaled so that they are alike in length there."""
    north, east = (places - origin).T
    return np.column_stack([north, ((east + 180) % 360 - 180) * np.cos(np.radians(origin[0]))])
