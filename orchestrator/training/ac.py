"""A one-step actor-critic on ICE's transitions. Each node has its own pair of networks."""

import numpy as np
import torch
from torch import nn

from agent_node.cluster import Cluster
from agent_node.policies.ice import ACTIONS, AgentOptions
from agent_node.policy import Payload
from orchestrator.training.ice import COLUMNS, ONE_HOT, STATE_WIDTH
from orchestrator.training.ice_parts.small_network import SmallNetwork
from orchestrator.training.learner import Learner, Network
from orchestrator.training.parts.networks import mlp


class ActorCritic:
    def __init__(self, options: AgentOptions) -> None:
        hidden = [options.hidden] * 2
        self.actor = SmallNetwork(mlp(STATE_WIDTH, hidden, len(ACTIONS)), options.learning_rate)
        self.critic = SmallNetwork(mlp(STATE_WIDTH, hidden, 1), options.learning_rate)
        self._discount = options.discount

    def step(self, state: np.ndarray, action: np.ndarray, reward: np.ndarray, next_state: np.ndarray) -> None:
        """The critic descends its squared TD error, and the actor takes that error as the advantage."""
        target = reward[:, None] + self._discount * self.critic(next_state)
        td_errors = (target - self.critic(state)) / len(state)
        self.critic.descend(-2 * td_errors)
        logits = self.actor(state)
        odds = np.exp(logits - logits.max(1, keepdims=True))
        self.actor.descend((odds / odds.sum(1, keepdims=True) - ONE_HOT[action]) * td_errors)


class AcLearner(Learner):
    def __init__(self, cluster: Cluster, options: AgentOptions, random: np.random.Generator) -> None:
        super().__init__(cluster, options, random)
        self.agents = [ActorCritic(options) for _ in cluster.names]

    def networks(self, node: int) -> dict[str, Network]:
        return {"agent": Network(self.agents[node].actor.module, (torch.zeros(1, STATE_WIDTH),))}

    def modules(self) -> dict[str, nn.Module]:
        critics = {f"{node}.critic": agent.critic.module for node, agent in enumerate(self.agents)}
        return super().modules() | critics

    def on_report(self, node: int, payload: Payload) -> None:
        every = self.options.train_every
        for start in range(0, len(payload["reward"]), every):
            self.agents[node].step(*(payload[name][start : start + every] for name in COLUMNS))
        self.log(node, reward=payload["reward"].mean())
        self.send_weights(node)


LEARNER = AcLearner
