"""Trains the one network that all of `forecast`'s nodes share: a survival model of the next request."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agent_node.cluster import Cluster
from agent_node.policies.forecast_parts import demand_history as columns
from agent_node.policies.forecast_parts.single_forecast import EDGES, MOST_CORRECTION, SPANS, WIDTHS
from agent_node.policy import Payload
from orchestrator.training.forecast_parts.waiting_times import WaitingTimes
from orchestrator.training.learner import Learner, Network

HIDDEN = 32
BATCH = 256
SAMPLES_KEPT = 32_768
NETWORK_RATE, MIX_RATE = 0.012, 0.03


def _tensor(values: Any) -> Tensor:
    return torch.tensor(np.asarray(values), dtype=torch.float32)


class DemandNetwork(nn.Module):
    """Hazards for each span, here and then anywhere: a mix of the decayed rates, times a correction.

    Untrained, the mix is the closed-form prior and the correction is 1. `SingleForecast` mirrors it.
    """

    centre: Tensor
    scale: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.hidden = nn.Linear(columns.FEATURES, HIDDEN)
        self.correction = nn.Linear(HIDDEN, 2 * SPANS)
        for parameter in self.correction.parameters():
            nn.init.zeros_(parameter)
        prior = np.stack([columns.prior_weights(2 * delay) for delay in EDGES[:-1]], -1)
        self.log_mix = nn.Parameter(_tensor(np.log(prior).reshape(-1, 2 * SPANS)))
        for name, values in zip(("centre", "scale"), _standardisation(), strict=True):
            self.register_buffer(name, _tensor(values))
        self._widths = _tensor(np.tile(WIDTHS, 2))
        self._earlier = _tensor(np.kron(np.eye(2), np.triu(np.ones((SPANS, SPANS)), 1) * WIDTHS[:, None]))
        self._totals = _tensor(np.kron(np.eye(2), np.ones((SPANS, 1))))

    def hazards(self, features: Tensor) -> Tensor:
        hidden = self.hidden((features.log() - self.centre) * self.scale).relu()
        correction = self.correction(hidden).clamp(-MOST_CORRECTION, MOST_CORRECTION)
        return features[:, columns.RATES] @ self.log_mix.exp() * correction.exp()

    def forward(self, features: Tensor, discount: Tensor) -> Tensor:
        """The mean hazard here and anywhere, over the discounted time until the next request.

        Only the next request counts, since it would bring an evicted object back.
        """
        hazards = self.hazards(features)
        ending = hazards + discount
        time_spent = (ending @ -self._earlier).exp() * (1 - (ending * -self._widths).exp()) / ending
        return (hazards * time_spent) @ self._totals / (time_spent @ self._totals)


def _standardisation() -> tuple[np.ndarray, np.ndarray]:
    """A typical logarithm of each feature, and a factor that brings its spread near 1."""
    centre, scale = np.full(columns.FEATURES, 5.0), np.full(columns.FEATURES, 0.3)
    centre[columns.RATES], scale[columns.RATES] = np.tile([-5, -6, -7, -7, -7, -7, -7], 2), 0.5
    centre[[columns.AGE_KNOWN, columns.SIZE, columns.CLOCK, columns.BUSY, columns.MISSING]] = 8, 9, 10, -1, -1
    scale[[columns.SIZE, columns.MISSING]] = 0.2, 0.5
    return centre, scale


class ForecastLearner(Learner):
    def __init__(self, cluster: Cluster, options: Any, random: np.random.Generator) -> None:
        super().__init__(cluster, options, random)
        self.network = network = DemandNetwork()
        self.averaged = copy.deepcopy(network)  # what the nodes get: single steps are noisy
        layers = [*network.hidden.parameters(), *network.correction.parameters()]
        groups: list[dict[str, Any]] = [
            {"params": layers},
            {"params": [network.log_mix], "lr": MIX_RATE, "weight_decay": 0},
        ]
        self.optimizer = torch.optim.AdamW(groups, lr=NETWORK_RATE, fused=True)
        self.samples = WaitingTimes(SAMPLES_KEPT, columns.FEATURES, len(cluster))
        self._reports = 0
        self._steps_due = 0.0

    def networks(self, node: int) -> dict[str, Network]:
        return {"demand": Network(self.averaged, (torch.ones(1, columns.FEATURES), torch.ones(1, 1)))}

    def modules(self) -> dict[str, nn.Module]:
        return {"demand": self.averaged, "training": self.network}

    def on_report(self, node: int, payload: Payload) -> None:
        self.samples.add(node, payload)
        if not len(self.samples):
            return
        self._reports += 1
        # Most of the work is done early; later steps only follow the workload's drift.
        self._steps_due += max(0.5, 6 * 400 / (400 + self._reports))
        self.optimizer.param_groups[0]["lr"] = NETWORK_RATE * max(0.3, 200 / (200 + self._reports))
        steps, self._steps_due = divmod(self._steps_due, 1)
        if steps:
            self.log(-1, loss=sum(self._step() for _ in range(int(steps))) / steps)
            self._average(1 - 0.9**steps)
        self.send_weights(node)

    def _step(self) -> float:
        """The loss is the negative log-likelihood of the inter-request times, including censored ones."""
        features, waited, requested = self.samples.draw(BATCH, self.random)
        into_span = waited[:, :, None].astype(np.float32) - EDGES[:-1]
        exposure = torch.from_numpy(np.clip(into_span, 0, WIDTHS)).flatten(1)
        ended = torch.from_numpy(requested[:, :, None] & (into_span > 0) & (into_span <= WIDTHS)).flatten(1)
        hazards = self.network.hazards(torch.from_numpy(features))
        loss = (hazards * exposure - hazards.log() * ended).sum() / BATCH
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()
        with torch.no_grad():
            self.network.log_mix.clamp_(min=-12)  # so that a decay which fell out of use can come back
        return loss.item()

    @torch.no_grad()
    def _average(self, weight: float) -> None:
        for averaged, trained in zip(self.averaged.parameters(), self.network.parameters(), strict=True):
            averaged.lerp_(trained, weight)


LEARNER = ForecastLearner
