"""An MLP that is trained in numpy. At ICE's sizes, autograd costs several times the arithmetic."""

import numpy as np
import torch
from torch import nn

from orchestrator.training.parts.adam import Adam

# Keeps Adam's moments for a dead unit out of the subnormal floats, on which arithmetic is slow.
LEAST_GRADIENT = 1e-15


class SmallNetwork:
    """`module` is an `mlp` with ReLUs. Its parameters become views of the one vector `weights`."""

    def __init__(self, module: nn.Sequential, learning_rate: float = 0.0) -> None:
        self.module = module
        module.prefers_numpy = True  # type: ignore[assignment]  # nodes have `ice_parts.forward`
        parameters = list(module.parameters())
        vector = nn.utils.parameters_to_vector(parameters).detach()
        nn.utils.vector_to_parameters(vector, parameters)
        vector.grad = torch.zeros_like(vector)
        self.weights, self.gradient = vector.numpy(), vector.grad.numpy()
        self._optimiser = Adam([vector], learning_rate)
        self._layers = _by_layer(self.weights, parameters)
        self._gradients = _by_layer(self.gradient, parameters)
        self._inputs: list[np.ndarray] = []  # of each layer, in the last call

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        self._inputs = []
        for matrix, bias in self._layers:
            rows = np.maximum(rows, 0) if self._inputs else rows
            self._inputs.append(rows)
            rows = rows.dot(matrix.T) + bias
        return rows

    def descend(self, slopes: np.ndarray) -> None:
        """One step of Adam. `slopes` is the loss's gradient by the outputs of the last call."""
        for layer in reversed(range(len(self._layers))):
            inputs, (of_matrix, of_bias) = self._inputs[layer], self._gradients[layer]
            of_matrix[:] = slopes.T.dot(inputs)
            of_bias[:] = np.add.reduce(slopes)
            if layer:
                slopes = slopes.dot(self._layers[layer][0]) * (inputs > 0)
        self.gradient += LEAST_GRADIENT
        self._optimiser.step()


def _by_layer(vector: np.ndarray, parameters: list[nn.Parameter]) -> list[tuple[np.ndarray, np.ndarray]]:
    parts = np.split(vector, np.cumsum([parameter.numel() for parameter in parameters[:-1]]))
    views = [part.reshape(parameter.shape) for part, parameter in zip(parts, parameters, strict=True)]
    return list(zip(views[::2], views[1::2], strict=True))
