"""DMRE: Nash Q-learning with linear features (eq. 11 to 14)."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agent_node.cluster import Cluster
from agent_node.policies.parts.holding_game import WORTH_RANGE, HoldingGame, sets_of, wishes_of
from agent_node.policy import Payload
from orchestrator.training.learner import Learner, Network


class LinearQ(nn.Module):
    """Eq. 11 for every node. θ[node, it holds, a neighbour holds] weighs tent functions of the worth."""

    theta: Tensor

    def __init__(self, nodes: int, knots: int) -> None:
        super().__init__()
        self.register_buffer("theta", torch.zeros(nodes, 2, 2, knots))
        self.knots = torch.linspace(*WORTH_RANGE, knots)
        self.spacing = (WORTH_RANGE[1] - WORTH_RANGE[0]) / (knots - 1)

    def features(self, worths: Tensor) -> Tensor:
        return (1 - (worths.unsqueeze(2) - self.knots).abs() / self.spacing).relu()

    def forward(self, worths: Tensor) -> Tensor:
        """[object, node, a neighbour holds]: Q of holding less Q of not holding."""
        return (self.features(worths).unsqueeze(2) * (self.theta[:, 1] - self.theta[:, 0])).sum(3)


class DmreLearner(Learner):
    def __init__(self, cluster: Cluster, options: Any, random: np.random.Generator) -> None:
        super().__init__(cluster, options, random)
        self.q = LinearQ(len(cluster), options.knots)
        # From 0, a popular object in a state not yet seen would look useless, and be evicted.
        self.q.theta[:, 1] = 1 / (1 - options.discount)
        self.game = HoldingGame(cluster, options.reward == "system")
        self._rows = lru_cache(256)(self._rows_of)

    def networks(self, node: int) -> dict[str, Network]:
        return {"q": Network(self.q, (torch.zeros(1, len(self.cluster)),))}

    def modules(self) -> dict[str, nn.Module]:
        return {"q": self.q}

    def on_report(self, node: int, payload: Payload) -> None:
        game, options, theta = self.game, self.options, self.q.theta.numpy()
        with torch.inference_mode():
            next_gains = self.q(torch.from_numpy(payload["next_worths"])).numpy()
        stages = zip(wishes_of(next_gains), sets_of(payload["next_able"] > 0), strict=True)
        equilibria = [game.equilibrium(wishes, able, node) for wishes, able in stages]
        played = self._tents(payload["worths"], sets_of(payload["actions"] > 0))
        following = self._tents(payload["next_worths"], equilibria)
        # Each step sees the last one's θ, and touches two numbers: plain floats are faster than arrays.
        weights, errors = theta.ravel().tolist(), []
        for reward, (at, upper), (next_at, next_upper) in zip(
            payload["rewards"].ravel().tolist(), played, following, strict=True
        ):
            nash_q = weights[next_at] * (1 - next_upper) + weights[next_at + 1] * next_upper
            error = reward + options.discount * nash_q - weights[at] * (1 - upper) - weights[at + 1] * upper
            weights[at] += options.rate * error * (1 - upper)  # eq. 14
            weights[at + 1] += options.rate * error * upper
            errors.append(error)
        theta.flat[:] = weights
        self.log(node, reward=payload["rewards"][:, node].mean(), loss=np.square(errors).mean())
        self.send_weights(node)

    def _tents(self, worths: np.ndarray, actions: list[int]) -> Iterator[tuple[int, float]]:
        """By object and node, the two features above 0: the first's place in θ, and the second's value."""
        knots = self.options.knots
        position = (worths - WORTH_RANGE[0]) / self.q.spacing
        lower = np.minimum(position.astype(int), knots - 2)
        places = np.array([self._rows(holders) for holders in actions]) * knots + lower
        return zip(places.ravel().tolist(), (position - lower).ravel().tolist(), strict=True)

    def _rows_of(self, holders: int) -> list[int]:
        """The row of θ that a joint action selects, for each node."""
        return [4 * n + 2 * (holders >> n & 1) + self.game.covered(n, holders) for n in self.game.nodes]


LEARNER = DmreLearner
