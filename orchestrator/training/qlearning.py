"""Independent Q-learning: a table for each node, over its own state and action alone."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agent_node.cluster import Cluster
from agent_node.policies.qlearning import levels_of
from agent_node.policy import Payload
from orchestrator.training.learner import Learner, Network


class QTable(nn.Module):
    """Q[level of worth, hold or not]."""

    values: Tensor

    def __init__(self, levels: int) -> None:
        super().__init__()
        self.register_buffer("values", torch.zeros(levels, 2))

    def forward(self, levels: Tensor) -> Tensor:
        values = self.values[levels]
        return values[:, 1] - values[:, 0]


class QLearner(Learner):
    def __init__(self, cluster: Cluster, options: Any, random: np.random.Generator) -> None:
        super().__init__(cluster, options, random)
        self.tables = [QTable(options.levels) for _ in cluster.names]
        for table in self.tables:
            table.values[:, 1] = 1 / (1 - options.discount)  # optimistic about holding, as in dmre
        self._visits = [[[0, 0] for _ in range(options.levels)] for _ in cluster.names]

    def networks(self, node: int) -> dict[str, Network]:
        return {"table": Network(self.tables[node], (torch.zeros(1, dtype=torch.int64),))}

    def on_report(self, node: int, payload: Payload) -> None:
        table, visits, options = self.tables[node].values.numpy(), self._visits[node], self.options
        own = {name: column[:, node] for name, column in payload.items()}
        states, next_states = (levels_of(own[name], options.levels) for name in ("worths", "next_worths"))
        columns = states, own["actions"].astype(int), own["rewards"], next_states, own["next_able"]
        values = table.tolist()  # plain floats are faster, one at a time
        for state, action, reward, next_state, next_able in zip(*(c.tolist() for c in columns), strict=True):
            best = max(values[next_state]) if next_able else values[next_state][0]
            visits[state][action] += 1
            rate = max(options.rate, 1 / visits[state][action])
            values[state][action] += rate * (reward + options.discount * best - values[state][action])
        table[:] = values
        self.log(node, reward=own["rewards"].mean())
        self.send_weights(node)


LEARNER = QLearner
