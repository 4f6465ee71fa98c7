"""MAAC's critics (Algorithm 1 of its paper), and its actors when feedback is `weights`."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn

from agent_node.cluster import Cluster
from agent_node.policies.maac import LOCAL_BYTES, PEER_BYTES, MaacOptions
from agent_node.policies.maac_parts.features import FEATURES
from agent_node.policy import Payload
from orchestrator.training.learner import Learner, Network
from orchestrator.training.parts.networks import mlp
from orchestrator.training.parts.policy_gradient import actor_loss
from orchestrator.training.parts.replay import ReplayBuffer

REPLAY_CAPACITY, MINIBATCH = 512, 32


class Reward:
    """Eq. 12 for one node, in units of an epoch's usual traffic and less its usual value.

    Neither changes which policy is best; both spare the critic from learning a scale and an offset.
    """

    def __init__(self, options: MaacOptions) -> None:
        self._options = options
        self._reports = 0
        self._usual_bytes = self._usual_gain = 0.0

    @property
    def usual(self) -> float:
        return self._usual_gain / max(self._usual_bytes, 1)

    def __call__(self, served: np.ndarray) -> np.ndarray:
        options = self._options
        gains = options.local_weight * served[:, LOCAL_BYTES] + options.peer_weight * served[:, PEER_BYTES]
        self._reports += 1
        step = max(1 / self._reports, 0.1)
        self._usual_bytes += step * (float(served.sum(1).mean()) - self._usual_bytes)
        self._usual_gain += step * (float(gains.mean()) - self._usual_gain)
        return gains / max(self._usual_bytes, 1) - self.usual


class Critic:
    """Q(S_1 … S_N, a), with an output for each action, and its replay buffer."""

    def __init__(self, inputs: int, actions: int, options: MaacOptions, random: np.random.Generator) -> None:
        self.network = _network(inputs, options.hidden, actions)
        self._discount = options.discount
        self._optimiser = torch.optim.Adam(self.network.parameters(), options.critic_rate, fused=True)
        self._replay = ReplayBuffer(REPLAY_CAPACITY, random)

    def td_errors(self, states: np.ndarray, policy: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """Eq. 14 for each transition. `states` and `policy` have one row more than `rewards`.

        It is taken against the actor's expected Q. Against the Q of the action taken, as the paper
        has it, a good critic would leave only noise for the actor to follow.
        """
        with torch.no_grad():
            values = (self.network(torch.from_numpy(states).float()).numpy() * policy).sum(1)
        return rewards + self._discount * values[1:] - values[:-1]

    def train(
        self, states: np.ndarray, policy: np.ndarray, actions: np.ndarray, rewards: np.ndarray
    ) -> float:
        self._replay.add(
            state=states[:-1], action=actions, reward=rewards, next_state=states[1:], next_policy=policy[1:]
        )
        loss = self.loss(**self._replay.sample(MINIBATCH))
        self._optimiser.zero_grad()
        loss.backward()
        self._optimiser.step()
        return loss.item()

    def loss(
        self, state: Tensor, action: Tensor, reward: Tensor, next_state: Tensor, next_policy: Tensor
    ) -> Tensor:
        """Eq. 15 and 16, as the mean of squares."""
        now, later = self.network(torch.cat([state, next_state]).float()).chunk(2)
        target = reward + self._discount * (later.detach() * next_policy).sum(1)
        return nn.functional.mse_loss(now.gather(1, action.long()[:, None])[:, 0], target)


class MaacLearner(Learner):
    """Trains in rounds of one report from each node. A node's second report closes a round early."""

    def __init__(self, cluster: Cluster, options: MaacOptions, random: np.random.Generator) -> None:
        super().__init__(cluster, options, random)
        self._width = (options.slots + 1) * FEATURES
        self._actions = len(options.eviction_keys)
        self.actors = [_network(self._width, options.hidden, self._actions) for _ in cluster.names]
        self.critics = self.make_critics(self._width * len(cluster))
        self._optimisers = [
            torch.optim.Adam(actor.parameters(), options.actor_rate, fused=True) for actor in self.actors
        ]
        self._rewards = [Reward(options) for _ in cluster.names]
        self._round: dict[int, Payload] = {}
        self._last_states = np.zeros((len(cluster), self._width), np.float16)

    def make_critics(self, inputs: int) -> list[Critic]:
        return [Critic(inputs, self._actions, self.options, self.random) for _ in self.actors]

    def networks(self, node: int) -> dict[str, Network]:
        return {"actor": Network(self.actors[node], (torch.zeros(1, self._width),))}

    def modules(self) -> dict[str, nn.Module]:
        return super().modules() | {f"{n}.critic": critic.network for n, critic in enumerate(self.critics)}

    def on_start(self) -> None:
        self._round = {}
        self._last_states[:] = 0

    def on_report(self, node: int, payload: Payload) -> None:
        if "actor" in payload:  # the node trains it; this copy is for checkpoints and restarts
            weights = {name: torch.from_numpy(array) for name, array in payload["actor"].items()}
            self.actors[node].load_state_dict(weights)
        if "states" in payload:
            if node in self._round:
                self._close_round()
            self._round[node] = payload
            if len(self._round) == len(self.cluster):
                self._close_round()

    def criticise(
        self, states: np.ndarray, reports: dict[int, Payload], rewards: dict[int, np.ndarray]
    ) -> Iterable[tuple[int, np.ndarray]]:
        """Each node's TD errors, taken before its critic learns from the same transitions."""
        for node, report in reports.items():
            critic = self.critics[node]
            yield node, critic.td_errors(states, report["policy"], rewards[node])
            loss = critic.train(states, report["policy"], report["actions"], rewards[node])
            self.log(node, critic_loss=loss)

    def _close_round(self) -> None:
        reports, self._round = self._round, {}
        # A node that is silent in this round is taken to be as it was last seen.
        states = np.repeat(self._last_states[None], self.options.batch + 1, axis=0)
        for node, report in reports.items():
            states[:, node] = report["states"]
        self._last_states = states[-1]
        rewards = {node: self._rewards[node](report["served"]) for node, report in reports.items()}
        for node, td_errors in self.criticise(states.reshape(len(states), -1), reports, rewards):
            self._improve_actor(node, reports[node], td_errors)
            chances = zip(self.options.eviction_keys, reports[node]["policy"].mean(0), strict=True)
            self.log(node, reward=self._rewards[node].usual, **{f"picks_{key}": p for key, p in chances})

    def _improve_actor(self, node: int, report: Payload, td_errors: np.ndarray) -> None:
        """Eq. 17, at the node or here."""
        if self.options.feedback == "td-error":
            self.answer(node, {"report": report["id"], "td_errors": td_errors})
            return
        logits = self.actors[node](torch.from_numpy(report["states"][:-1]).float())
        actions = torch.from_numpy(report["actions"]).long()
        self._optimisers[node].zero_grad()
        actor_loss(logits, actions, torch.from_numpy(td_errors), self.options.entropy).backward()
        self._optimisers[node].step()
        self.send_weights(node)


def _network(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """Two hidden layers. Its outputs start at 0, so that an untrained actor favours no key."""
    network = mlp(inputs, [hidden, hidden], outputs)
    for parameter in network[-1].parameters():
        nn.init.zeros_(parameter)
    return network


LEARNER = MaacLearner
