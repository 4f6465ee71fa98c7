"""How far ahead a copy is valued. All times are counted in requests."""

from __future__ import annotations

import numpy as np

# The time to the next request is cut into spans. In each, the hazard is constant.
EDGES = np.array([0, 32, 128, 512, 2048, 8192, 1e6], np.float32)
WIDTHS = np.diff(EDGES)
SPANS = len(WIDTHS)

# Four horizons, evenly spaced on a log scale. The shortest sees a burst of repeats, and the longest
# is a multiple of the inter-request time of the marginal objects, those closest to eviction.
SHORTEST = 50
LONGEST_IN_MARGINAL_TIMES = 2.5
SPACING = np.linspace(0, 1, 4)[:, None]


def shortest_for(held: int) -> int:
    """A cache of few objects turns over in about as many requests, so it must look less far ahead."""
    return min(max(held, 4), SHORTEST)


def span_weights(marginal_rate: float, shortest: int) -> np.ndarray:
    """Each span's share in a copy's demand: the mean of an exponential discount for each horizon."""
    horizons = shortest * (LONGEST_IN_MARGINAL_TIMES / shortest / marginal_rate) ** SPACING
    remaining = np.exp(-EDGES / horizons).mean(0)
    return remaining[:-1] - remaining[1:]
