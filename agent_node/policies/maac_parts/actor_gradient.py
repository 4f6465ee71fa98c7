"""Backpropagation and Adam in numpy: a node has no torch, and for small critics numpy is the faster."""

from __future__ import annotations

from typing import Dict

import numpy as np

# As torch names a Sequential of Linear layers with ReLU between: 0.weight, 0.bias, 2.weight, ...
Weights = Dict[str, np.ndarray]


def log_softmax(logits: np.ndarray) -> np.ndarray:
    shifted = logits - logits.max(-1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(-1, keepdims=True))


def forward(weights: Weights, states: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The network's outputs, and each layer's inputs."""
    inputs = []
    signal = states
    for layer in range(0, len(weights), 2):
        inputs.append(np.maximum(signal, 0) if layer else signal)
        signal = inputs[-1] @ weights[f"{layer}.weight"].T + weights[f"{layer}.bias"]
    return signal, inputs


def backward(weights: Weights, inputs: list[np.ndarray], slope: np.ndarray) -> Weights:
    """The gradient of a loss, from its `slope` at the outputs."""
    gradient = {}
    for layer, layer_input in zip(reversed(range(0, len(weights), 2)), reversed(inputs)):
        gradient[f"{layer}.weight"] = slope.T @ layer_input
        gradient[f"{layer}.bias"] = slope.sum(0)
        if layer:
            slope = (slope @ weights[f"{layer}.weight"]) * (layer_input > 0)
    return gradient


def actor_gradient(
    weights: Weights, states: np.ndarray, actions: np.ndarray, td_errors: np.ndarray, entropy_weight: float
) -> Weights:
    """The gradient of the loss -mean(log π(action | state) × TD error + entropy_weight × entropy)."""
    logits, inputs = forward(weights, states)
    log_policy = log_softmax(logits)
    policy = np.exp(log_policy)
    entropy = -(policy * log_policy).sum(1, keepdims=True)
    slope = policy * (td_errors[:, None] + entropy_weight * (log_policy + entropy))
    slope[np.arange(len(actions)), actions] -= td_errors
    slope /= len(actions)
    return backward(weights, inputs, slope)


class Adam:
    """With torch's default constants, so that a node and the trainer take the same steps."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._steps = 0
        self._mean = self._square = np.zeros(0)  # of all the weights, end to end

    def changes(self, gradient: Weights) -> Weights:
        """What one step adds to each array."""
        slope = np.concatenate([array.ravel() for array in gradient.values()])
        if not self._steps:
            self._mean, self._square = np.zeros_like(slope), np.zeros_like(slope)
        self._steps += 1
        mean, square = self._mean, self._square
        mean += 0.1 * (slope - mean)
        square += 0.001 * (slope * slope - square)
        if self._steps % 64 == 0:  # a dead unit's mean would decay into subnormal numbers, which are slow
            mean[np.abs(mean) < 1e-20] = 0
        correction = (1 - 0.999**self._steps) ** 0.5
        change = mean / (np.sqrt(square) + 1e-8 * correction)
        change *= -self._rate * correction / (1 - 0.9**self._steps)
        changes, start = {}, 0
        for name, array in gradient.items():
            changes[name] = change[start : start + array.size].reshape(array.shape)
            start += array.size
        return changes

    def step(self, weights: Weights, gradient: Weights) -> Weights:
        return {name: weights[name] + change for name, change in self.changes(gradient).items()}
