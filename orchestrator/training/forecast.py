"""Trains `forecast`'s demand network, with as much effort as the workload repays."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from agent_node.cluster import Cluster
from agent_node.policies.forecast_parts.demand_history import FEATURES
from agent_node.policies.forecast_parts.horizons import SPANS
from agent_node.policy import Payload
from orchestrator.training.forecast_parts.demand_network import DemandNetwork
from orchestrator.training.forecast_parts.effort import Effort
from orchestrator.training.forecast_parts.fitting import Descent, FlatNetwork, Rates
from orchestrator.training.forecast_parts.waiting_times import Batch, WaitingTimes
from orchestrator.training.learner import Learner, Network

# Written by `python -m benchmarks.forecast_start --train`, from generated workloads alone.
STARTING_MODEL = Path(__file__).with_name("forecast_parts") / "starting_model.npy"
SAMPLES_KEPT = 32_768
STEPS, BATCH = 4, 256  # for each report
RATES = Rates(layers=0.012, mix=0.03, weight_decay=0.01)
SLOWEST_PACE = 0.3
AVERAGING = 0.35  # the nodes get a moving average of the trained weights, since single steps are noisy


class ForecastLearner(Learner):
    def __init__(self, cluster: Cluster, options: Any, random: np.random.Generator) -> None:
        super().__init__(cluster, options, random)
        self.trained, self.averaged = FlatNetwork(DemandNetwork()), FlatNetwork(DemandNetwork())
        self.trained.vector[:] = self.averaged.vector
        self.descent = Descent(self.trained, RATES)
        self.effort = Effort(self.averaged)
        self.samples = WaitingTimes(SAMPLES_KEPT, FEATURES, len(cluster))
        self._example = (torch.ones(1, FEATURES), torch.ones(1, 2 * SPANS))

    def networks(self, node: int) -> dict[str, Network]:
        return {"demand": Network(self.averaged.module, self._example)}

    def modules(self) -> dict[str, nn.Module]:
        return {"demand": self.averaged.module, "training": self.trained.module}

    def load_shipped_model(self) -> None:
        """The model is made to be trained further. Frozen, it is worse than the prior on long real traces."""
        self.trained.vector[:] = self.averaged.vector[:] = np.load(STARTING_MODEL)

    def on_start(self) -> None:
        self.effort.restart()

    def on_report(self, node: int, payload: Payload) -> None:
        self.samples.add(node, payload)
        if not len(self.samples):
            return
        drawn = self.samples.draw(STEPS * BATCH, self.random)
        batches = [Batch(*(column[n * BATCH : (n + 1) * BATCH] for column in drawn)) for n in range(STEPS)]
        loss = self.averaged.loss(batches[0])
        self.effort.measure(batches[0], loss)
        for batch in batches:
            self.descent.step(batch, max(self.effort.level, SLOWEST_PACE))
        self.averaged.vector += AVERAGING * (self.trained.vector - self.averaged.vector)
        self.log(-1, loss=loss, effort=self.effort.level)
        self.send_weights(node, effort=self.effort.level)


LEARNER = ForecastLearner
