"""How much of the learned map the held-out days bear out.

Shares can lower the error without being true: they also favour the grids whose weather is forecast well.
Detail that lowers it by little is thus no evidence of where the panels are.
"""

import numpy as np

# Detail is given up as long as the held-out mean square stays within this part of its best.
TOLERANCE = 0.04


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
    parts = np.linspace(0, 1, 201)
    left, gain = actual - unmapped, mapped - unmapped
    squares = weight @ left**2 - 2 * parts * (weight @ (left * gain)) + parts**2 * (weight @ gain**2)
    return float(parts[np.argmax(squares <= (1 + TOLERANCE) * squares.min())])
