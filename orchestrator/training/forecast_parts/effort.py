"""How much work learning is worth just now."""

from __future__ import annotations

import copy

from orchestrator.training.forecast_parts.fitting import FlatNetwork
from orchestrator.training.forecast_parts.waiting_times import Batch

LEAST = 1 / 8
LAG = 16  # reports
FULL_GAIN = 0.03  # the fall in loss over LAG reports that is worth full effort


class Effort:
    """Compares the network with a copy that lags behind it, on the same samples.

    While the workload is new or changing, the network is well ahead. Once it is steady, the two are level.
    """

    def __init__(self, network: FlatNetwork) -> None:
        self._network, self._lagging = network, FlatNetwork(copy.deepcopy(network.module))
        self.restart()

    @property
    def level(self) -> float:
        """From LEAST to 1."""
        return min(max(self._gain, LEAST), 1.0)

    def restart(self) -> None:
        self._lagging.vector[:] = self._network.vector
        self._gain = 2.0

    def measure(self, batch: Batch, loss: float) -> None:
        """`loss` is the network's on `batch`."""
        gain = (self._lagging.loss(batch) - loss) / FULL_GAIN
        self._gain += 0.1 * (min(max(gain, -4), 4) - self._gain)  # bounded, so that one batch cannot decide
        self._lagging.vector += (self._network.vector - self._lagging.vector) / LAG
