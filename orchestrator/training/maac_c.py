"""MAAC-C: one critic values all nodes' states by the sum of their rewards."""

from collections.abc import Iterable

import numpy as np

from agent_node.policy import Payload
from orchestrator.training.maac import Critic, MaacLearner


class CentralCriticLearner(MaacLearner):
    def make_critics(self, inputs: int) -> list[Critic]:
        """With one output, and so one action that is always taken, Q is the state's value."""
        return [Critic(inputs, 1, self.options, self.random)]

    def criticise(
        self, states: np.ndarray, reports: dict[int, Payload], rewards: dict[int, np.ndarray]
    ) -> Iterable[tuple[int, np.ndarray]]:
        (critic,) = self.critics
        reward = np.sum(list(rewards.values()), axis=0)
        transitions = states, np.ones((len(states), 1), np.float32), np.zeros(len(reward), np.int8), reward
        td_errors = critic.td_errors(*transitions)
        self.log_losses(-1, critic.train(*transitions))
        return [(node, td_errors) for node in reports]


LEARNER = CentralCriticLearner
