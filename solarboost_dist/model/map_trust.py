"""How much of the learned map the held-out days bear out.

Shares can fit the training days without being true: they also follow the errors of the weather there.
"""

import numpy as np

# A part that is this many standard errors from zero counts half.
HALF_BELIEVED = 2


def map_trust(
    day: np.ndarray, actual: np.ndarray, weight: np.ndarray, mapped: np.ndarray, unmapped: np.ndarray
) -> float:
    """The part to keep of the way from the starting shares to the learned ones, from 0 to 1.

    Each array has a row for each held-out reading. `mapped` and `unmapped` are its forecasts under those two.
    """
    if not len(day):
        return 1.0
    # The level was fitted together with the learned shares, which must not count against the starting ones.
    unmapped = unmapped * (weight @ (mapped * unmapped)) / max(weight @ unmapped**2, 1e-12)
    left, gain = actual - unmapped, mapped - unmapped
    if not (size := weight @ gain**2) > 1e-12:
        return 1.0
    best = weight @ (left * gain) / size
    # A day's errors move together, so the standard error comes from daily sums.
    error = np.linalg.norm(np.bincount(day, weight * gain * (left - best * gain))) / size
    best = np.clip(best, 0, 1)
    return float(best**3 / (best**2 + (HALF_BELIEVED * error) ** 2 + 1e-12))
