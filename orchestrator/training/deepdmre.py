"""DeepDMRE: a central value network, and a linear-quadratic advantage from each actor (eq. 15 to 21)."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agent_node.cluster import Cluster
from agent_node.policy import Payload
from orchestrator.training.deepdmre_parts.array_network import ArrayNetwork
from orchestrator.training.learner import Learner, Network
from orchestrator.training.parts.networks import mlp
from orchestrator.training.parts.replay import ReplayBuffer

TERMS = 5  # of an advantage: μ, the three blocks of P, and Ψ


def state_of(worths: Any, able: Any, join: Callable[..., Any] = np.concatenate) -> Any:
    return join([worths / 2 + 1, able], 1)


class Actors(nn.Module):
    """Each node has its own weights. They are stacked along a first axis, so that one call trains all."""

    def __init__(self, layers: list[Tensor]) -> None:
        super().__init__()
        self.depth = len(layers) // 2
        for number, layer in enumerate(layers):
            self.register_parameter(f"layer{number}", nn.Parameter(layer))

    @classmethod
    def untrained(cls, nodes: int, hidden: int) -> "Actors":
        layers = []
        for inputs, outputs in pairwise([2 * nodes, hidden, hidden, TERMS]):
            shapes = (nodes, inputs, outputs), (nodes, 1, outputs)
            layers += [torch.empty(shape).uniform_(-(inputs**-0.5), inputs**-0.5) for shape in shapes]
        return cls(layers)

    def of(self, node: int) -> "Actors":
        """One node's actor. It shares its memory with this."""
        return Actors([layer.detach()[node : node + 1] for layer in self.parameters()])

    def forward(self, worths: Tensor, able: Tensor) -> Tensor:
        """For the first actor, eq. 16 of holding less that of not holding, the others at equilibrium."""
        values = state_of(worths, able, torch.cat)
        for depth in range(self.depth):
            weight, bias = (getattr(self, f"layer{2 * depth + part}") for part in (0, 1))
            values = (values.relu() if depth else values) @ weight + bias
        return nn.functional.softplus(values[0, :, 1]) * (2 * values[0, :, 0].sigmoid() - 1)


def advantages(outputs: np.ndarray, able: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 16, [node, object], and its gradient by the actors' `outputs`, [node, object, term].

    μ is the sigmoid of the first term. P11 is the softplus of the second, so Q is concave in the own action.
    A node that lacks the object has no choice, so it cannot deviate.

    An action is 0 or 1, so the equilibrium is μ rounded. The advantage must be 0 there: otherwise it
    could trade any amount with the value, and bootstrapping makes that diverge.
    """
    raw_mu, raw_own, cross, others, linear = outputs.transpose(2, 0, 1).copy()
    mu, own = _sigmoid(raw_mu), np.maximum(raw_own, 0) + np.log1p(np.exp(-np.abs(raw_own)))
    deviation = (actions - mu.round()) * able
    theirs = deviation.sum(0) - deviation
    their_squares = np.square(deviation).sum(0) - np.square(deviation)
    own_square = deviation * (1 - 2 * mu)  # (action − μ)², less the same at the equilibrium
    advantage = linear * theirs - own * own_square - cross * deviation * theirs - others * their_squares
    by_mu, by_own = 2 * own * deviation * mu * (1 - mu), -own_square * _sigmoid(raw_own)
    return advantage, np.stack([by_mu, by_own, -deviation * theirs, -their_squares, theirs], 2)


def _sigmoid(values: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(values / 2)


class DeepDmreLearner(Learner):
    def __init__(self, cluster: Cluster, options: Any, random: np.random.Generator) -> None:
        super().__init__(cluster, options, random)
        nodes = len(cluster)
        self.actors = Actors.untrained(nodes, options.hidden)
        self.critic = mlp(2 * nodes, [options.hidden] * 2, nodes)
        self._own_actors = [self.actors.of(node) for node in range(nodes)]
        # Training works on arrays that share their memory with the modules.
        self._actors = ArrayNetwork(
            [p.detach().numpy() for p in self.actors.parameters()], options.actor_rate
        )
        self._critic = ArrayNetwork(
            [p.detach().numpy().T for p in self.critic.parameters()], options.critic_rate
        )
        self._replay = ReplayBuffer(options.replay, random)

    def networks(self, node: int) -> dict[str, Network]:
        nodes = len(self.cluster)
        return {"actor": Network(self._own_actors[node], (torch.zeros(1, nodes), torch.zeros(1, nodes)))}

    def modules(self) -> dict[str, nn.Module]:
        return {"actors": self.actors, "critic": self.critic}

    def on_report(self, node: int, payload: Payload) -> None:
        self._replay.add(**payload)
        losses = [self.update(self._replay.sample(self.options.batch)) for _ in range(self.options.steps)]
        self.log(node, reward=payload["rewards"][:, node].mean(), loss=losses[-1])
        self.send_weights(node)

    def update(self, batch: dict[str, Tensor]) -> float:
        """Minimises eq. 20 over θ_V, then over θ_A. Returns the loss before either step."""
        rows = {name: column.numpy() for name, column in batch.items()}
        state = state_of(rows["worths"], rows["able"])
        next_value = self._critic(state_of(rows["next_worths"], rows["next_able"]))  # eq. 17
        advantage, slopes = advantages(self._actors(state), rows["able"].T, rows["actions"].T)
        value_target = rows["rewards"] + self.options.discount * next_value - advantage.T
        error = self._critic(state) - value_target  # eq. 21 is its square
        self._critic.descend(error * (2 / error.size))
        error_left = self._critic(state) - value_target
        self._actors.descend(slopes * (error_left.T * (2 / error.size))[:, :, None])
        return float(np.square(error).mean())


LEARNER = DeepDmreLearner
