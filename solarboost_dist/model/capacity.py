"""Between the filter's state and capacities.

Capacities are c = B z. The first column of the basis B is the starting shares, so z[0] is the
level. The other columns each sum to zero: they move capacity between grids, and are scaled so
that one penalty serves them all.
"""

from dataclasses import dataclass

import numpy as np

from solarboost_dist.features.patches import Site, kilometres
from solarboost_dist.options.settings import Settings

from .kalman import Belief

# A register that moves by less in a day is following growth, not catching up with it.
CATCH_UP_JUMP = 0.01
LANDMARKS = 1600
RIGID = 1e9
# The information of a day of 4.4 full-load hours, for which `update_level_penalty` is stated.
SUNNY_DAY = 2.4


def basis(site: Site, settings: Settings, sample: np.ndarray) -> np.ndarray:
    """cell × M. `sample` (step × cell) is weather, used to rank patterns where there are no coordinates."""
    cells = len(site.prior)
    count = cells - 1 if settings.paper else min(cells, settings.modes) - 1
    if count == 0:
        return site.prior[:, None]
    if site.coordinates is not None and not settings.paper:
        modes = _spatial_modes(kilometres(site.coordinates), settings.smoothness, count)
    elif count == cells - 1:
        modes = np.linalg.eigh(np.eye(cells) - 1 / cells)[1][:, 1:]
    else:
        modes = np.linalg.svd(sample - sample.mean(axis=1, keepdims=True), full_matrices=False)[2][:count].T
    return np.column_stack([site.prior, modes - modes.mean(axis=0)])


def _spatial_modes(place: np.ndarray, smoothness: float, count: int) -> np.ndarray:
    """The leading patterns of a prior under which neighbours move together, scaled by their spread.

    Its reach is half the typical distance between grids. Past LANDMARKS grids, patterns found on
    that many are extended to the rest (Nyström's method).
    """
    from scipy.linalg import eigh
    from scipy.spatial.distance import cdist

    size = min(len(place), max(LANDMARKS, count + 1))
    marks = place[np.sort(np.random.default_rng(0).permutation(len(place))[:size])]
    reach = max(0.5 * np.sqrt(2 * marks.var(axis=0).sum()), 1e-3)

    def centred(points: np.ndarray) -> np.ndarray:
        kernel = smoothness * np.exp(-cdist(points, marks) / reach)
        return np.asarray(kernel - kernel.mean(axis=1, keepdims=True))

    kernel = centred(marks)
    kernel += (1 - smoothness) * (np.eye(size) - 1 / size) - kernel.mean(axis=0)
    variance, modes = eigh(kernel, subset_by_index=[size - count, size - 1])
    if size < len(place):
        modes = np.concatenate([centred(part) @ modes for part in np.array_split(place, len(place) // size)])
        modes -= modes.mean(axis=0)
        modes /= np.maximum(np.linalg.norm(modes, axis=0), 1e-12)
        variance = variance * len(place) / size
    return np.asarray(modes * np.sqrt(variance))


@dataclass(frozen=True)
class Walk:
    """How stiff the capacities are, for one region."""

    settings: Settings
    per_hour: float
    size: int
    # With an estimated register the level must follow growth by itself.
    estimated: bool = False

    def _vector(self, level: float, share: float) -> np.ndarray:
        if self.settings.paper:
            return np.r_[RIGID, np.full(self.size - 1, share)]
        return np.r_[level, np.full(self.size - 1, share)] * self.per_hour

    def penalty(self) -> np.ndarray:
        s = self.settings
        return self._vector(s.update_level_penalty if self.estimated else s.level_penalty, s.share_penalty)

    def update_penalty(self, outputs: np.ndarray) -> np.ndarray:
        """For a day in `update`, given each earlier day's summed output.

        A day tells the filter about output² / 8 hours, and the level follows a change within about
        √(penalty / that) days. So where days are short or dull, the penalty shrinks with them.
        """
        level = self.settings.update_level_penalty
        if len(recent := outputs[outputs > 0][-30:]):
            level *= min(1.0, np.mean((recent / self.per_hour) ** 2) / 8 / SUNNY_DAY)
        return self._vector(level, self.settings.share_penalty)

    def prior(self) -> Belief:
        """Level 1, and the starting shares."""
        J = np.diag(self._vector(1.0, self.settings.start_penalty))
        return Belief(J, J[:, 0].copy())


def on_simplex(values: np.ndarray) -> np.ndarray:
    """The nearest rows that are non-negative and sum to 1."""
    descending = -np.sort(-values, axis=-1)
    cut = ((descending.cumsum(axis=-1) - 1) / np.arange(1, values.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return np.asarray(np.maximum(values - cut, 0))


def split(B: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """block × M states to each block's level and its shares on the simplex."""
    level = np.maximum(states[:, 0], 1e-6)
    return level, on_simplex(states @ B.T / level[:, None])


def feasible(B: np.ndarray, state: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The likeliest state without a negative capacity.

    Unlike clipping, it takes what it must from grids that the readings cannot tell apart.
    This is Lawson and Hanson's least-distance problem, solved through its dual.
    """
    from scipy.optimize import nnls

    capacity = B @ state
    if capacity.min() >= 0 or state[0] <= 0:
        return state
    try:
        root = np.linalg.cholesky((covariance + covariance.T) / 2)
        dual = np.vstack([(B @ root).T, -capacity])
        target = np.r_[np.zeros(len(state)), 1.0]
        residual = dual @ nnls(dual, target, maxiter=20 * len(capacity))[0] - target
    except (np.linalg.LinAlgError, RuntimeError):
        return state  # `split` still puts the shares on the simplex.
    return state - root @ residual[:-1] / residual[-1] if abs(residual[-1]) > 1e-12 else state


def settle(
    B: np.ndarray, states: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The level, the shares, and the shares' standard deviation for a unit noise, as they are saved."""
    level, shares = split(B, np.array([feasible(B, z, P) for z, P in zip(states, covariances)]))
    spread = np.empty_like(shares)
    for block, P in enumerate(covariances):
        slope = (B - np.outer(shares[block], np.eye(len(P))[0])) / level[block]  # d share / d z
        spread[block] = np.sqrt(np.maximum(((slope @ P) * slope).sum(axis=1), 0))
    return level, shares.astype(np.float32), spread.astype(np.float32)


def catch_up(levels: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """The factor for the latest of `levels` when the register is multiplied by `growth`.

    As far as the level already stands above its median of the past year, a rise in the register
    is that same capacity being registered late, and the level gives it back. Likewise for a fall.
    """
    change = np.log(growth)
    if len(levels) < 14:
        return np.ones_like(change)
    found = np.log(max(levels[-1], 1e-6) / max(np.median(levels[-365:]), 1e-6))
    absorbed = np.clip(found, np.minimum(change, 0), np.maximum(change, 0))
    return np.where(np.abs(change) > CATCH_UP_JUMP, np.exp(-absorbed), 1.0)


def level_shift(levels: np.ndarray, growth: float, jump: float) -> float:
    """What is added to the latest of `levels` for the next block: a known `jump`, else `catch_up`."""
    return float(levels[-1] * ((catch_up(levels, np.array(growth)) if jump == 1 else jump) - 1))


def level_shifts(levels: np.ndarray, register: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Each block's `level_shift`, given the filter's past levels."""
    shifts = np.zeros(len(levels))
    growth = register[1:] / register[:-1]
    for block in np.flatnonzero((np.abs(np.log(growth)) > CATCH_UP_JUMP) | (jumps[1:] != 1)) + 1:
        shifts[block] = level_shift(levels[:block], growth[block - 1], jumps[block])
    return shifts


def surrogate_information(
    B: np.ndarray, old: np.ndarray, change: np.ndarray, y: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The paper's Σ = K diag(Δ²) + q qᵀ + q Δᵀ + Δ qᵀ and y (q + Δ), summed over each block, for z."""
    G, g = [], []
    for a, b in zip(edges, edges[1:]):
        q, delta = old[a:b].astype(np.float64), change[a:b].astype(np.float64)
        sigma = len(B) * np.diag((delta**2).sum(axis=0)) + q.T @ q + q.T @ delta + delta.T @ q
        G.append(B.T @ sigma @ B)
        g.append(y[a:b] @ (q + delta) @ B)
    return np.array(G), np.array(g)
