"""The capacities' Kalman filter and smoother, in information form and parallel in time.

The state z (length M) takes a random walk from block to block, and a block's readings are linear
in it. All functions here minimise parts of

    (z₀ − m)ᵀ J₀ (z₀ − m)  +  Σ_b (z_b − z_{b−1})ᵀ Λ (z_b − z_{b−1})  +  Σ_b (z_bᵀ G_b z_b − 2 g_bᵀ z_b)

where z₀ is the state before the first block and Λ = diag(penalty). A chunk of blocks reduces to a
`Summary` of its two ends; `join` passes beliefs across the summaries; `recover` fills a chunk in.
No step approximates, so the answer does not depend on the chunking.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Belief(NamedTuple):
    """The quadratic zᵀ J z − 2 hᵀ z."""

    J: np.ndarray
    h: np.ndarray

    def plus(self, J: np.ndarray, h: np.ndarray) -> "Belief":
        return Belief(self.J + J, self.h + h)

    def mean(self) -> np.ndarray:
        return np.asarray(np.linalg.solve(self.J, self.h))


class Summary(NamedTuple):
    """A chunk as a quadratic in the state before it and its own last state; `cross` joins the two."""

    before: Belief
    cross: np.ndarray
    last: Belief


class Estimates(NamedTuple):
    """block × M means. `filtered` has one more row at the front: the state before the chunk."""

    filtered: np.ndarray
    smoothed: np.ndarray
    # block × M × M, in units of the readings' noise variance; None unless asked for.
    covariance: np.ndarray | None


def information(design: np.ndarray, y: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each block's G = Σ h hᵀ and g = Σ y h, for rows h of `design` between consecutive `edges`."""
    design = design.astype(np.float64)
    blocks = [slice(a, b) for a, b in zip(edges, edges[1:])]
    return np.array([design[b].T @ design[b] for b in blocks]), np.array([y[b] @ design[b] for b in blocks])


def _advance(belief: Belief, penalty: np.ndarray) -> tuple[Belief, np.ndarray]:
    """With S = (J + Λ)⁻¹, the next state has J' = Λ − Λ S Λ and h' = Λ S h. Also returns S."""
    S = np.linalg.inv(belief.J + np.diag(penalty))
    S = (S + S.T) / 2
    return Belief(np.diag(penalty) - penalty[:, None] * S * penalty, penalty * (S @ belief.h)), S


def predict(belief: Belief, penalty: np.ndarray) -> Belief:
    """The belief about the next block's state, before its readings."""
    return _advance(belief, penalty)[0]


def summarise(G: np.ndarray, g: np.ndarray, penalty: np.ndarray) -> Summary:
    link = np.diag(penalty)
    before, cross, last = Belief(link, np.zeros(len(penalty))), -link, Belief(link + G[0], g[0])
    for block in range(1, len(G)):
        ahead, S = _advance(last, penalty)
        gain = cross @ S
        before = before.plus(-gain @ cross.T, -gain @ last.h)
        cross, last = gain * penalty, ahead.plus(G[block], g[block])
    return Summary(before, cross, last)


def _across(incoming: Belief, near: Belief, cross: np.ndarray, far: Belief) -> Belief:
    """Eliminate one end of a summary, given what is known of it from outside."""
    known = near.plus(*incoming)
    gain = np.linalg.solve(known.J, cross).T
    J = far.J - gain @ cross
    return Belief((J + J.T) / 2, far.h - gain @ known.h)


def join(prior: Belief, summaries: Sequence[Summary]) -> list[tuple[Belief, Belief]]:
    """For each chunk: the past's belief about the state before it, and the future's about its last."""
    past, future = [prior], [Belief(np.zeros_like(prior.J), np.zeros_like(prior.h))]
    for s in summaries[:-1]:
        past.append(_across(past[-1], s.before, s.cross, s.last))
    for s in summaries[:0:-1]:
        future.append(_across(future[-1], s.last, s.cross.T, s.before))
    return list(zip(past, reversed(future)))


def recover(
    G: np.ndarray, g: np.ndarray, penalty: np.ndarray, past: Belief, future: Belief, covariance: bool = False
) -> tuple[Estimates, Belief]:
    """Filter forwards, then smooth backwards. Also returns the filter's belief after the last block."""
    beliefs, inverses = [past], []
    for block in range(len(G)):
        ahead, S = _advance(beliefs[-1], penalty)
        beliefs.append(ahead.plus(G[block], g[block]))
        inverses.append(S)
    end = beliefs[-1].plus(*future)
    means, spreads = [end.mean()], [np.linalg.inv(end.J)]
    for belief, S in zip(beliefs[-2:0:-1], inverses[:0:-1]):
        means.append(S @ (belief.h + penalty * means[-1]))
        if covariance:
            spreads.append(S + (S * penalty) @ spreads[-1] @ (S * penalty).T)
    filtered = np.array([belief.mean() for belief in beliefs])
    return Estimates(
        filtered, np.array(means[::-1]), np.array(spreads[::-1]) if covariance else None
    ), beliefs[-1]
