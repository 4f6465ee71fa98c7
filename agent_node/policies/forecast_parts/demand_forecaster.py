"""From an object's features to its demand: the network's prediction, blended with a closed-form prior."""

from __future__ import annotations

from functools import partial

import numpy as np

from agent_node.inference import Model
from agent_node.policies.forecast_parts.demand_history import FEATURES, RATES, SIZE, prior_weights
from agent_node.policies.forecast_parts.hazards import Hazards
from agent_node.policies.forecast_parts.horizons import SHORTEST, SPANS, shortest_for, span_weights
from agent_node.policy import Node

# After this many requests in a size class, the network alone predicts for that class. A cache's few huge
# objects carry much of its cost, and give too little data to learn from.
TRUSTED_AFTER = 400
# The prior has one horizon, this share of the marginal inter-request time. With short horizons too, it would
# let a huge newcomer displace many objects for the chance of a quick repeat.
PRIOR_DELAY = 0.3
LOWEST_MARGINAL_RATE = 1e-6
RATE_TOLERANCE = 0.1  # the horizons stay as they are while the marginal rate moves by less
_CLASS_TOPS = 2 * 4.0 ** np.arange(33)  # the largest size feature in each class


class DemandForecaster:
    """Demand is two rates, here and anywhere, in requests for the object per request."""

    def __init__(self, node: Node) -> None:
        self._model = node.models.get("demand")
        self._hazards: Hazards | None = None
        self._is_in_numpy = False
        if self._model and self._model.provider == "numpy":
            self._is_in_numpy = True
            self._model.compute_with(partial(self._in_numpy, self._model))
        self._trust = [0.0] * 34  # by size class; each is four times the one before
        self._classes_in_doubt = 0  # that have been seen, and are not yet trusted
        self._marginal_rate = self._rate_in_use = 1e-3
        self._shortest = SHORTEST
        self._into_demand = np.zeros((2 * SPANS, 2))
        self._prior = np.zeros((FEATURES + 1, 2))
        self._set_horizons()

    def count(self, size: int) -> None:
        size_class = size.bit_length() >> 1
        before = self._trust[size_class]
        if before < 1:
            self._trust[size_class] = after = min(before + 1 / TRUSTED_AFTER, 1.0)
            self._classes_in_doubt += (before == 0) - (after == 1)

    def follow(self, marginal_rate: float, held: int) -> None:
        """`marginal_rate` is the demand at which a copy is just worth its space, among `held` objects."""
        self._marginal_rate += 0.05 * (max(marginal_rate, LOWEST_MARGINAL_RATE) - self._marginal_rate)
        shortest = shortest_for(held)
        if abs(self._marginal_rate / self._rate_in_use - 1) > RATE_TOLERANCE or shortest != self._shortest:
            self._shortest = shortest
            self._set_horizons()

    def of_one(self, features: np.ndarray, size: int) -> list[float]:
        """As `of_many`, in a fraction of the time."""
        if self._model is None:
            return features.dot(self._prior).tolist()
        learned = self._in_numpy(self._model, features).tolist()
        trust = self._trust[size.bit_length() >> 1]
        if trust == 1:
            return learned
        here, anywhere = features.dot(self._prior).tolist()
        return [here * (learned[0] / here) ** trust, anywhere * (learned[1] / anywhere) ** trust]

    def of_many(self, features: np.ndarray) -> np.ndarray:
        if self._model is None:
            return features.dot(self._prior)
        if self._is_in_numpy:
            (learned,) = self._model(features)
        else:  # the node was given a GPU
            weights = self._into_demand.sum(1)[None].astype(np.float32)
            (learned,) = self._model(features[:, :FEATURES].astype(np.float32), weights)
        if not self._classes_in_doubt:
            return learned
        prior = features.dot(self._prior)
        trust = np.array(self._trust)[_CLASS_TOPS.searchsorted(features[:, SIZE : SIZE + 1])]
        return prior * (learned / prior) ** trust

    def _in_numpy(self, model: Model, features: np.ndarray) -> np.ndarray:
        if self._hazards is None or self._hazards.weights is not model.weights:
            self._hazards = Hazards(model.weights)
        return self._hazards.of(features).dot(self._into_demand)

    def _set_horizons(self) -> None:
        self._rate_in_use = self._marginal_rate
        weights = span_weights(self._marginal_rate, self._shortest)
        self._into_demand[:SPANS, 0] = self._into_demand[SPANS:, 1] = weights
        self._prior[RATES] = prior_weights(PRIOR_DELAY / self._marginal_rate)
