"""Fits the demand network to waiting times, in numpy: in torch, overhead would be most of a step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from agent_node.policies.forecast_parts.demand_history import RATES
from orchestrator.training.forecast_parts.demand_network import MOST_CORRECTION, DemandNetwork
from orchestrator.training.forecast_parts.waiting_times import Batch

# Training lowers neither past these, so that a decay or a span which fell out of use can come back.
LEAST_LOG_MIX, LEAST_CORRECTION = -12, -8


class Rates(NamedTuple):
    layers: float
    mix: float
    weight_decay: float  # of the layers


class FlatNetwork:
    """A network's parameters as one vector, which shares its memory with the torch module."""

    def __init__(self, module: DemandNetwork) -> None:
        self.module = module
        self.vector = module.flatten()
        self._mix, self._hidden, self._hidden_bias, self._correction, self._correction_bias = (
            parameter.numpy(force=True) for parameter in module.parameters()
        )
        self._centre, self._scale = module.centre.numpy(), module.scale.numpy()

    def loss(self, batch: Batch) -> float:
        """The negative log-likelihood of the inter-request times, including censored ones."""
        hazards = self._layers(batch)[-1]
        return float(np.vdot(hazards, batch.exposure) - np.vdot(np.log(hazards), batch.ended)) / len(hazards)

    def gradient(self, batch: Batch) -> np.ndarray:
        """Of `loss`, in the order of `vector`."""
        inputs, rates, hidden, correction, mix, mixed, hazards = self._layers(batch)
        at_correction = (hazards * batch.exposure * (correction > LEAST_CORRECTION) - batch.ended) / len(
            hazards
        )
        at_hidden = at_correction.dot(self._correction) * (hidden > 0)
        ones = np.ones(len(hazards), np.float32)
        parts = (
            rates.T.dot(at_correction / mixed) * mix,
            at_hidden.T.dot(inputs),
            ones.dot(at_hidden),
            at_correction.T.dot(hidden),
            ones.dot(at_correction),
        )
        return np.concatenate(parts, axis=None)

    def _layers(self, batch: Batch) -> tuple[np.ndarray, ...]:
        inputs, rates = (batch.logarithms - self._centre) * self._scale, np.exp(batch.logarithms[:, RATES])
        hidden = np.maximum(inputs.dot(self._hidden.T) + self._hidden_bias, 0)
        correction = hidden.dot(self._correction.T) + self._correction_bias
        mix = np.exp(self._mix)
        mixed = rates.dot(mix)
        hazards = mixed * np.exp(np.minimum(np.maximum(correction, -MOST_CORRECTION), MOST_CORRECTION))
        return inputs, rates, hidden, correction, mix, mixed, hazards


class Descent:
    """AdamW."""

    def __init__(self, network: FlatNetwork, rates: Rates) -> None:
        self._network, self._rates = network, rates
        self._mix, self._layers = np.split(network.vector, [network.module.log_mix.numel()])
        self._mean, self._square = np.zeros((2, len(network.vector)), np.float32)
        self._steps = 0

    def step(self, batch: Batch, pace: float) -> None:
        """`pace` scales the layers' learning rate."""
        gradient = self._network.gradient(batch)
        self._steps += 1
        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.001 * (gradient * gradient - self._square)
        unbiased = (1 - 0.999**self._steps) ** 0.5 / (1 - 0.9**self._steps)
        direction = unbiased * self._mean / (np.sqrt(self._square) + 1e-9)
        rates, split = self._rates, len(self._mix)
        self._layers -= pace * rates.layers * (direction[split:] + rates.weight_decay * self._layers)
        np.maximum(self._mix - rates.mix * direction[:split], LEAST_LOG_MIX, out=self._mix)
