"""The agent's network in numpy. For one state, calling onnxruntime costs more than the arithmetic."""

from __future__ import annotations

import numpy as np

from agent_node.inference import Model

_ZERO = np.zeros((), np.float32)  # a Python number would be converted at each call


def forward(model: Model, states: np.ndarray) -> np.ndarray:
    """The weights' names are those of the trainer's `mlp`."""
    weights = model.weights
    hidden = np.maximum(states.dot(weights["0.weight"].T) + weights["0.bias"], _ZERO)
    hidden = np.maximum(hidden.dot(weights["2.weight"].T) + weights["2.bias"], _ZERO)
    return hidden.dot(weights["4.weight"].T) + weights["4.bias"]
