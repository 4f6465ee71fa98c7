"""Stateless joint-action Q-learning: a table for each node, a row for each active object."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agent_node.cluster import Cluster
from agent_node.policies.jal import OTHERS_ACTIONS, rows_of
from agent_node.policy import Payload
from orchestrator.training.learner import Learner, Network


class JointQTable(nn.Module):
    """Q[object, own action, the neighbours' action]."""

    tags: Tensor
    values: Tensor
    visits: Tensor

    def __init__(self, objects: int) -> None:
        super().__init__()
        self.register_buffer("tags", torch.full((objects,), -1))  # whose each row is
        self.register_buffer("values", torch.zeros(objects, 2, OTHERS_ACTIONS))
        self.register_buffer("visits", torch.zeros(objects, 2, OTHERS_ACTIONS))

    def forward(self, rows: Tensor, beliefs: Tensor) -> Tensor:
        """What holding each object gains, in expectation over the neighbours' actions."""
        values = self.values[rows]
        return ((values[:, 1] - values[:, 0]) * beliefs).sum(1)


class JalLearner(Learner):
    def __init__(self, cluster: Cluster, options: Any, random: np.random.Generator) -> None:
        super().__init__(cluster, options, random)
        self.tables = [JointQTable(options.active) for _ in cluster.names]
        self._example = (torch.zeros(1, dtype=torch.int64), torch.zeros(1, OTHERS_ACTIONS))

    def networks(self, node: int) -> dict[str, Network]:
        return {"table": Network(self.tables[node], self._example)}

    def on_report(self, node: int, payload: Payload) -> None:
        tags, values, visits = (array.numpy() for array in self.tables[node].buffers())
        for step, rewards in enumerate(payload["rewards"]):
            if (payload["tags"][step] != tags).any():
                rows, known = rows_of(payload["tags"][step], tags)
                tags[:] = payload["tags"][step]
                for array in values, visits:
                    array[:] = array[rows] * known[:, None, None]
            played = (np.arange(len(values)), payload["actions"][step].astype(int), payload["others"][step])
            visits[played] += 1
            values[played] += np.maximum(1 / visits[played], self.options.rate) * (rewards - values[played])
        self.log(node, reward=payload["rewards"].sum(1).mean())
        self.send_weights(node)


LEARNER = JalLearner
