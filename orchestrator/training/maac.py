"""MAAC's critics (Algorithm 1 of its paper), and its actors when feedback is `weights`."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import nn

from agent_node.cluster import Cluster
from agent_node.policies.maac import LOCAL_BYTES, PEER_BYTES, MaacOptions
from agent_node.policies.maac_parts.actor_gradient import Adam, backward, forward
from agent_node.policies.maac_parts.features import FEATURES
from agent_node.policy import Payload
from orchestrator.training.learner import Learner, Network
from orchestrator.training.parts import adam
from orchestrator.training.parts.networks import mlp
from orchestrator.training.parts.policy_gradient import actor_loss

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

    def __call__(self, served: np.ndarray, credit: np.ndarray | None = None) -> np.ndarray:
        """`credit`, under `credit: object`, takes the place of eq. 12. Its usual value is 0."""
        options = self._options
        gains = options.local_weight * served[:, LOCAL_BYTES] + options.peer_weight * served[:, PEER_BYTES]
        self._reports += 1
        step = max(1 / self._reports, 0.1)
        self._usual_bytes += step * (float(served.sum(1).mean()) - self._usual_bytes)
        self._usual_gain += step * (float(gains.mean()) - self._usual_gain)
        if credit is not None:
            return credit / max(self._usual_bytes, 1)
        return gains / max(self._usual_bytes, 1) - self.usual


class Critic:
    """Q(S_1 … S_N, a), with an output for each action, and its replay buffer.

    It is trained in numpy, in the memory of the torch module that checkpoints read and write.
    """

    def __init__(self, inputs: int, actions: int, options: MaacOptions, random: np.random.Generator) -> None:
        self.network = _network(inputs, options.hidden, actions)
        self.weights = {name: tensor.numpy() for name, tensor in self.network.state_dict().items()}
        self._options, self._random = options, random
        self._adam = Adam(options.critic_rate)
        self._added = 0
        self._states = np.zeros((2, REPLAY_CAPACITY, inputs), np.float32)  # before and after
        self._next_policy = np.zeros((REPLAY_CAPACITY, actions), np.float32)
        self._actions = np.zeros(REPLAY_CAPACITY, int)
        self._rewards = np.zeros(REPLAY_CAPACITY, np.float32)

    def td_errors(
        self, states: np.ndarray, policy: np.ndarray, actions: np.ndarray, rewards: np.ndarray
    ) -> np.ndarray:
        """Eq. 14 for each transition. `states` and `policy` have one row more than `rewards`.

        By default it is taken against the actor's expected Q. Against the Q of the action taken, as the
        paper has it, a good critic leaves only noise for the actor to follow.
        """
        q_values, _ = forward(self.weights, states)
        values = (q_values * policy).sum(1)
        is_taken = self._options.baseline == "taken"
        baseline = q_values[np.arange(len(actions)), actions] if is_taken else values[:-1]
        return rewards + self._options.discount * values[1:] - baseline

    def train(
        self, states: np.ndarray, policy: np.ndarray, actions: np.ndarray, rewards: np.ndarray
    ) -> list[float]:
        """Stores the transitions, then replays. Gives each step's loss."""
        rows = (self._added + np.arange(len(rewards))) % REPLAY_CAPACITY
        self._states[0, rows], self._states[1, rows] = states[:-1], states[1:]
        self._next_policy[rows], self._actions[rows], self._rewards[rows] = policy[1:], actions, rewards
        self._added += len(rewards)
        shape = self._options.critic_steps, MINIBATCH
        return [
            self._step(rows) for rows in self._random.integers(min(self._added, REPLAY_CAPACITY), size=shape)
        ]

    def _step(self, rows: np.ndarray) -> float:
        """Eq. 15 and 16, as the mean of squares."""
        count = len(rows)
        q_values, inputs = forward(self.weights, self._states.take(rows, 1).reshape(2 * count, -1))
        later = (q_values[count:] * self._next_policy[rows]).sum(1)
        taken = np.arange(count), self._actions[rows]
        errors = q_values[taken] - self._rewards[rows] - self._options.discount * later
        slope = np.zeros((count, q_values.shape[1]), np.float32)
        slope[taken] = errors * (2 / count)
        gradient = backward(self.weights, [layer[:count] for layer in inputs], slope)
        for name, change in self._adam.changes(gradient).items():
            self.weights[name] += change
        return float(errors @ errors) / count


class MaacLearner(Learner):
    """Trains in rounds of one report from each node. A node's second report closes a round early."""

    def __init__(self, cluster: Cluster, options: MaacOptions, random: np.random.Generator) -> None:
        super().__init__(cluster, options, random)
        self._width = (options.slots + 1) * FEATURES
        self._actions = len(options.eviction_keys)
        self.actors = [_network(self._width, options.hidden, self._actions) for _ in cluster.names]
        self.critics = self.make_critics(self._width * len(cluster))
        self._optimisers = [adam.Adam(actor.parameters(), options.actor_rate) for actor in self.actors]
        self._rewards = [Reward(options) for _ in cluster.names]
        self._round: dict[int, Payload] = {}
        self._last_states = np.zeros((len(cluster), self._width), np.float32)

    def make_critics(self, inputs: int) -> list[Critic]:
        if self.options.critic_actions == "all":
            inputs += len(self.cluster) * self._actions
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
            seen = states
            if self.options.critic_actions == "all":
                seen = np.concatenate([states, self._others_actions(node, reports)], axis=1)
            transitions = seen, report["policy"], report["actions"], rewards[node]
            yield node, self.critics[node].td_errors(*transitions)
            self.log_losses(node, self.critics[node].train(*transitions))

    def log_losses(self, node: int, losses: list[float]) -> None:
        if losses:
            self.log(node, critic_loss=sum(losses) / len(losses))

    def _others_actions(self, node: int, reports: dict[int, Payload]) -> np.ndarray:
        """One-hot. A report lacks the action in its last state, so there the actor's chances stand in."""
        actions = np.zeros((self.options.batch + 1, len(self.cluster), self._actions), np.float32)
        for other in reports.keys() - {node}:
            actions[np.arange(self.options.batch), other, reports[other]["actions"]] = 1
            actions[-1, other] = reports[other]["policy"][-1]
        return actions.reshape(len(actions), -1)

    def _close_round(self) -> None:
        reports, self._round = self._round, {}
        # A node that is silent in this round is taken to be as it was last seen.
        states = np.repeat(self._last_states[None], self.options.batch + 1, axis=0)
        for node, report in reports.items():
            states[:, node] = report["states"]
        self._last_states = states[-1]
        rewards = {node: self._rewards[node](r["served"], r.get("credit")) for node, r in reports.items()}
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
        loss = actor_loss(logits, actions, torch.from_numpy(td_errors), self.options.entropy)
        self._optimisers[node].descend(loss)
        self.send_weights(node)


def _network(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """Two hidden layers. Its outputs start at 0, so that an untrained actor favours no key."""
    network = mlp(inputs, [hidden, hidden], outputs)
    for parameter in network[-1].parameters():
        nn.init.zeros_(parameter)
    return network


LEARNER = MaacLearner
