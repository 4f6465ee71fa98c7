"""The demand network in numpy. It is so small that one call of onnxruntime costs more than its arithmetic."""

from __future__ import annotations

from typing import Mapping

import numpy as np

from agent_node.policies.forecast_parts.demand_history import CONSTANT, FEATURES, RATES


class Hazards:
    """For each span, here and then anywhere: a mix of the decayed rates, times a learned correction.

    A call of numpy costs about the same however small its arrays, so the biases and the standardisation are
    folded into the matrices. The logarithm of the constant feature is 1, and one more hidden unit repeats it.
    """

    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        self.weights = weights
        scaled = weights["hidden.weight"] * weights["scale"]
        self._into_hidden = np.zeros((FEATURES + 1, len(scaled) + 1))
        self._into_hidden[:FEATURES, :-1] = scaled.T
        self._into_hidden[CONSTANT, :-1] = weights["hidden.bias"] - scaled.dot(weights["centre"])
        self._into_hidden[CONSTANT, -1] = 1
        self._zeros = np.zeros(len(scaled) + 1)
        self._into_correction = np.vstack(
            [weights["correction.weight"].T, weights["correction.bias"]]
        ).astype(float)
        self._mix = np.zeros((FEATURES + 1, len(weights["correction.bias"])))
        self._mix[RATES] = np.exp(weights["log_mix"])

    def of(self, features: np.ndarray) -> np.ndarray:
        """Of one object, or of a row for each."""
        hidden = np.maximum(np.log(features).dot(self._into_hidden), self._zeros)
        return features.dot(self._mix) * np.exp(hidden.dot(self._into_correction))
