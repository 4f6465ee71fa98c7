"""From an object's features to its demand: the network's prediction, blended with a closed-form prior."""

from __future__ import annotations

import numpy as np

from agent_node.policies.forecast_parts.demand_history import RATES, SIZE, prior_weights
from agent_node.policies.forecast_parts.single_forecast import SingleForecast
from agent_node.policy import Node

# After this many requests in a size class, the network and the prior have equal weight for that class.
# A cache's few huge objects carry much of its cost, and give too little data to learn from.
HALF_TRUSTED = 300
_LONGEST_HORIZON = 1e6


class DemandForecaster:
    """Demand is two rates, here and anywhere, in requests for the object per request."""

    def __init__(self, node: Node) -> None:
        self._model = node.models.get("demand")
        self._single: SingleForecast | None = None
        self._by_size = [0] * 34  # requests by size class; each is four times the one before
        self._discount = np.full((1, 1), 1e-3, np.float32)
        self._prior = prior_weights(300)

    def count(self, size: int) -> None:
        self._by_size[size.bit_length() >> 1] += 1

    def look_ahead_to(self, marginal_rate: float) -> None:
        """Sets the forecast's horizon to about the inter-request time of the marginal cached objects."""
        self._discount += 0.05 * (max(marginal_rate, 1 / _LONGEST_HORIZON) - self._discount)
        self._prior = prior_weights(0.3 / self._discount.item())

    def of_one(self, features: np.ndarray, size: int) -> tuple[float, float]:
        """As `of_many`, in a fraction of the time."""
        here, anywhere = features[0, RATES].dot(self._prior).tolist()
        if self._model is None:
            return here, anywhere
        if self._single is None or self._single.weights is not self._model.weights:
            self._single = SingleForecast(self._model.weights)
        learned_here, learned_anywhere = self._single(features[0], self._discount.item())
        seen = self._by_size[size.bit_length() >> 1] ** 2
        trust = seen / (seen + HALF_TRUSTED**2)
        return here * (learned_here / here) ** trust, anywhere * (learned_anywhere / anywhere) ** trust

    def of_many(self, features: np.ndarray) -> np.ndarray:
        prior = features[:, RATES] @ self._prior
        if self._model is None:
            return prior
        seen = np.array(self._by_size, float)[np.frexp(features[:, SIZE] - 1)[1] >> 1, None] ** 2
        return prior * (self._model(features, self._discount)[0] / prior) ** (seen / (seen + HALF_TRUSTED**2))
