"""Backpropagation and Adam in numpy. On networks this small, torch spends its time on bookkeeping."""

from collections.abc import Sequence

import numpy as np

DECAYS, EPSILON = (0.9, 0.999), 1e-8  # torch's defaults
LEAST_GRADIENT = 1e-15  # keeps a dead unit's moments out of the subnormal floats, which are slow


class ArrayNetwork:
    """Layers with ReLU between them. A first axis on all weights and biases makes a stack of networks."""

    def __init__(self, parameters: Sequence[np.ndarray], rate: float) -> None:
        """`parameters` are each layer's weight [input, output] and its bias. They are changed in place."""
        self._parameters, self._rate, self._steps = parameters, rate, 0
        sizes = [parameter.size for parameter in parameters]
        self._flat, self._mean, self._square = np.zeros((3, sum(sizes)), np.float32)
        parts = np.split(self._flat, np.cumsum(sizes)[:-1])
        self._parts = [part.reshape(like.shape) for part, like in zip(parts, parameters, strict=True)]
        self._inputs: list[np.ndarray] = []

    def __call__(self, values: np.ndarray) -> np.ndarray:
        self._inputs = []
        for weight, bias in zip(self._parameters[::2], self._parameters[1::2], strict=True):
            if self._inputs:
                np.maximum(values, 0, out=values)
            self._inputs.append(values)
            values = values @ weight
            values += bias
        return values

    def descend(self, gradient: np.ndarray) -> None:
        """One step, given the loss's gradient by the outputs of the last call."""
        ones = np.ones((1, gradient.shape[-2]), np.float32)
        for layer, inputs in reversed(list(enumerate(self._inputs))):
            np.matmul(inputs.swapaxes(-1, -2), gradient, out=self._parts[2 * layer])
            self._parts[2 * layer + 1][:] = ones @ gradient
            if layer:
                gradient = gradient @ np.ascontiguousarray(self._parameters[2 * layer].swapaxes(-1, -2))
                gradient *= inputs > 0
        self._turn_gradients_into_steps()
        for parameter, step in zip(self._parameters, self._parts, strict=True):
            parameter -= step

    def _turn_gradients_into_steps(self) -> None:
        self._steps += 1
        flat, (first, second) = self._flat, DECAYS
        flat += LEAST_GRADIENT
        self._mean += (1 - first) * (flat - self._mean)
        self._square += (1 - second) * (flat * flat - self._square)
        spread = np.sqrt(self._square / (1 - second**self._steps)) + EPSILON
        flat[:] = self._mean / spread * (self._rate / (1 - first**self._steps))
