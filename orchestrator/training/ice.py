"""ICE's deep Q-learning (Algorithm 1 of its paper). Each node has an agent of its own."""

import copy

import numpy as np
import torch
from torch import nn

from agent_node.cluster import Cluster
from agent_node.policies.ice import ACTIONS, QOptions
from agent_node.policy import Payload
from orchestrator.training.ice_parts.small_network import SmallNetwork
from orchestrator.training.learner import Learner, Network
from orchestrator.training.parts.networks import mlp
from orchestrator.training.parts.replay import ReplayBuffer

STATE_WIDTH = 2  # popularity and size
COLUMNS = ("state", "action", "reward", "next_state")
ONE_HOT = np.eye(len(ACTIONS), dtype=np.float32)


class QAgent:
    def __init__(self, options: QOptions, random: np.random.Generator) -> None:
        module = mlp(STATE_WIDTH, [options.hidden] * 2, len(ACTIONS))
        self.target = SmallNetwork(copy.deepcopy(module))
        self.network = SmallNetwork(module, options.learning_rate)
        self.replay = ReplayBuffer(options.replay, random)
        self._options = options

    def train(self, steps: int) -> float:
        """Returns the mean loss."""
        drawn = self.replay.sample(steps * self._options.batch)
        columns = [drawn[name].numpy().reshape(steps, -1, *drawn[name].shape[1:]) for name in COLUMNS]
        return sum(self.step(*batch) for batch in zip(*columns, strict=True)) / steps

    def step(
        self, state: np.ndarray, action: np.ndarray, reward: np.ndarray, next_state: np.ndarray
    ) -> float:
        """Down the loss of eq. 27, with the discount where it prints the learning rate. Returns that loss."""
        options, taken = self._options, ONE_HOT[action]
        target = reward + options.discount * self.target(next_state).max(1) if options.discount else reward
        errors = (self.network(state) - target[:, None]) * taken
        self.network.descend(errors * (2 / len(errors)))
        self.target.weights += options.target_rate * (self.network.weights - self.target.weights)
        return float(np.vdot(errors, errors)) / len(errors)


class IceLearner(Learner):
    def __init__(self, cluster: Cluster, options: QOptions, random: np.random.Generator) -> None:
        super().__init__(cluster, options, random)
        self.agents = [QAgent(options, random) for _ in cluster.names]

    def networks(self, node: int) -> dict[str, Network]:
        return {"agent": Network(self.agents[node].network.module, (torch.zeros(1, STATE_WIDTH),))}

    def modules(self) -> dict[str, nn.Module]:
        targets = {f"{node}.target": agent.target.module for node, agent in enumerate(self.agents)}
        return super().modules() | targets

    def on_report(self, node: int, payload: Payload) -> None:
        agent = self.agents[node]
        agent.replay.add(**payload)
        self.log(node, loss=agent.train(self.options.report_steps), reward=payload["reward"].mean())
        self.send_weights(node)


LEARNER = IceLearner
