"""The one network that all of `forecast`'s nodes share: a survival model of an object's next request."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agent_node.policies.forecast_parts import demand_history as columns
from agent_node.policies.forecast_parts import horizons
from agent_node.policies.forecast_parts.horizons import SPANS

HIDDEN = 32
MOST_CORRECTION = 20.0  # as a logarithm, either way. It only keeps float32 from overflowing


def _tensor(values: Any) -> Tensor:
    return torch.tensor(np.asarray(values), dtype=torch.float32)


class DemandNetwork(nn.Module):
    """Hazards for each span, here and then anywhere: a mix of the decayed rates, times a correction.

    Untrained, the mix is the closed-form prior and the correction is 1. `Hazards` mirrors it.
    """

    prefers_numpy = True  # a node then loads onnxruntime only for a GPU
    centre: Tensor
    scale: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.hidden = nn.Linear(columns.FEATURES, HIDDEN)
        self.correction = nn.Linear(HIDDEN, 2 * SPANS)
        for parameter in self.correction.parameters():
            nn.init.zeros_(parameter)
        prior = np.stack([columns.prior_weights(2 * delay) for delay in horizons.EDGES[:-1]], -1)
        self.log_mix = nn.Parameter(_tensor(np.log(prior).reshape(-1, 2 * SPANS)))
        for name, values in zip(("centre", "scale"), _standardisation(), strict=True):
            self.register_buffer(name, _tensor(values))
        self._totals = _tensor(np.kron(np.eye(2), np.ones((SPANS, 1))))

    def flatten(self) -> np.ndarray:
        """Moves the parameters into one vector, and returns it."""
        vector = nn.utils.parameters_to_vector(self.parameters()).detach()
        nn.utils.vector_to_parameters(vector, self.parameters())
        return vector.numpy()

    def hazards(self, features: Tensor) -> Tensor:
        hidden = self.hidden((features.log() - self.centre) * self.scale).relu()
        correction = self.correction(hidden).clamp(-MOST_CORRECTION, MOST_CORRECTION)
        return features[:, columns.RATES] @ self.log_mix.exp() * correction.exp()

    def forward(self, features: Tensor, weights: Tensor) -> Tensor:
        """Demand here and anywhere: the hazards, times one row of `span_weights` for both.

        Only the next request counts, since it would bring an evicted object back.
        """
        return self.hazards(features) * weights @ self._totals


def _standardisation() -> tuple[np.ndarray, np.ndarray]:
    """A typical logarithm of each feature, and a factor that brings its spread near 1."""
    centre, scale = np.full(columns.FEATURES, 5.0), np.full(columns.FEATURES, 0.3)
    centre[columns.RATES], scale[columns.RATES] = np.tile([-5, -6, -7, -7, -7, -7, -7], 2), 0.5
    centre[[columns.AGE_KNOWN, columns.SIZE, columns.CLOCK, columns.BUSY, columns.MISSING]] = 8, 9, 10, -1, -1
    scale[[columns.SIZE, columns.MISSING]] = 0.2, 0.5
    return centre, scale
