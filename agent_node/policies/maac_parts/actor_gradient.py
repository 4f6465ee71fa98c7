"""Trains a softmax actor on a node, which has no torch: the backward pass and Adam in numpy."""

from __future__ import annotations

from typing import Dict

import numpy as np

# As torch names a Sequential of Linear layers with ReLU between: 0.weight, 0.bias, 2.weight, ...
Weights = Dict[str, np.ndarray]


def log_softmax(logits: np.ndarray) -> np.ndarray:
    shifted = logits - logits.max(-1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(-1, keepdims=True))


def actor_gradient(
    weights: Weights, states: np.ndarray, actions: np.ndarray, td_errors: np.ndarray, entropy_weight: float
) -> Weights:
    """The gradient of the loss -mean(log π(action | state) × TD error + entropy_weight × entropy)."""
    layers = range(0, len(weights), 2)
    inputs = []
    signal = states
    for layer in layers:
        inputs.append(np.maximum(signal, 0) if layer else signal)
        signal = inputs[-1] @ weights[f"{layer}.weight"].T + weights[f"{layer}.bias"]

    log_policy = log_softmax(signal)
    policy = np.exp(log_policy)
    entropy = -(policy * log_policy).sum(1, keepdims=True)
    slope = policy * (td_errors[:, None] + entropy_weight * (log_policy + entropy))
    slope[np.arange(len(actions)), actions] -= td_errors
    slope /= len(actions)

    gradient = {}
    for layer, layer_input in zip(reversed(layers), reversed(inputs)):
        gradient[f"{layer}.weight"] = slope.T @ layer_input
        gradient[f"{layer}.bias"] = slope.sum(0)
        if layer:
            slope = (slope @ weights[f"{layer}.weight"]) * (layer_input > 0)
    return gradient


class Adam:
    """With torch's default constants, so that a node and the trainer take the same steps."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._steps = 0
        self._mean: Weights = {}
        self._square: Weights = {}

    def step(self, weights: Weights, gradient: Weights) -> Weights:
        self._steps += 1
        stepped = {}
        for name, slope in gradient.items():
            mean = self._mean[name] = 0.9 * self._mean.get(name, 0) + 0.1 * slope
            square = self._square[name] = 0.999 * self._square.get(name, 0) + 0.001 * slope**2
            spread = np.sqrt(square / (1 - 0.999**self._steps)) + 1e-8
            stepped[name] = weights[name] - self._rate / (1 - 0.9**self._steps) * mean / spread
        return stepped
