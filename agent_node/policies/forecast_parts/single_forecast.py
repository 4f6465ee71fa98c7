"""The demand network's prediction for one object, without onnxruntime.

A node that has idled for a few milliseconds has cold CPU caches, and then one call of onnxruntime costs as
much as all the rest of a decision. Reviews, which value many objects in a call, do use it.
"""

from __future__ import annotations

from math import exp
from typing import Mapping

import numpy as np

from agent_node.policies.forecast_parts.demand_history import RATES

# The time to the next request is cut into spans of requests. In each, the hazard is constant.
EDGES = np.array([0, 32, 128, 512, 2048, 8192, 1e6], np.float32)
WIDTHS = np.diff(EDGES)
SPANS = len(WIDTHS)
MOST_CORRECTION = 8.0  # as a logarithm, either way
_WIDTHS = WIDTHS.tolist()


class SingleForecast:
    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        self.weights = weights
        self._into_hidden = (weights["hidden.weight"] * weights["scale"]).T
        self._hidden_bias = weights["hidden.bias"] - weights["centre"] @ self._into_hidden
        self._into_correction = weights["correction.weight"].T
        self._correction_bias = weights["correction.bias"]
        self._mix = np.exp(weights["log_mix"])

    def __call__(self, features: np.ndarray, discount: float) -> tuple[float, float]:
        hidden = np.maximum(np.log(features).dot(self._into_hidden) + self._hidden_bias, 0)
        corrections = (hidden.dot(self._into_correction) + self._correction_bias).tolist()
        hazards = [
            rate * exp(min(max(correction, -MOST_CORRECTION), MOST_CORRECTION))
            for rate, correction in zip(features[RATES].dot(self._mix).tolist(), corrections)
        ]
        return _mean_hazard(hazards[:SPANS], discount), _mean_hazard(hazards[SPANS:], discount)


def _mean_hazard(hazards: list[float], discount: float) -> float:
    waiting, requests, time = 1.0, 0.0, 0.0
    for hazard, width in zip(hazards, _WIDTHS):
        ending = hazard + discount
        still_waiting = waiting * exp(-ending * width)
        spent = (waiting - still_waiting) / ending
        waiting, requests, time = still_waiting, requests + hazard * spent, time + spent
    return requests / time
