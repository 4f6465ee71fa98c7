"""MacoCache's networks and their advantage actor-critic update (eq. 14 to 16).

A report has one row a period and one column an active object. All objects pass through the same weights.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agent_node.cluster import ORIGIN, Cluster
from agent_node.policies.macocache import ALL_FEATURES, NO_CONTEST
from agent_node.policies.parts.periodic import request_penalties
from agent_node.policy import Payload
from orchestrator.training.learner import Learner, Network
from orchestrator.training.parts.adam import Adam

Memory = tuple[Tensor, Tensor]
LOGIT_SCALE = 10.0  # logits must spread over many times the Gumbel noise, within a few hundred updates
COOLING_UPDATES, LEAST_HEAT = 80, 0.2
SHUT = -1e4  # added to a gate, it lets nothing through
MOST_IMPORTANCE = 2.0  # where the weight of an action that an older actor took is cut


class Recurrent(nn.Module):
    """Fig. 8: a dense layer, an LSTM, and one output for each object."""

    def __init__(self, features: int, hidden: int, history: int, scale: float) -> None:
        super().__init__()
        self.dense = nn.Linear(features, hidden)
        self.lstm = nn.LSTM(hidden, hidden)
        self.head = nn.Linear(hidden, 1)
        self.scale = scale
        # The cells start as moving averages over 1 to `history` periods. Learning that takes too long.
        spans = torch.linspace(0, math.log(history), hidden)
        with torch.no_grad():
            self.lstm.get_parameter("bias_ih_l0")[: 2 * hidden] = torch.cat([-spans, spans])
            for weight in self.dense.weight, self.lstm.get_parameter("weight_ih_l0")[2 * hidden : 3 * hidden]:
                nn.init.kaiming_uniform_(weight)

    def forward(self, state: Tensor, output: Tensor, cell: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """One period, as a node runs it. The cell is written out so that numpy can run it too."""
        lstm: Any = self.lstm
        gates = nn.functional.linear(self.dense(state).relu(), lstm.weight_ih_l0, lstm.bias_ih_l0)
        gates = gates + nn.functional.linear(output, lstm.weight_hh_l0, lstm.bias_hh_l0)
        admit, keep, candidate, show = gates.split(lstm.hidden_size, 1)
        cell = keep.sigmoid() * cell + admit.sigmoid() * candidate.tanh()
        output = show.sigmoid() * cell.tanh()
        return self.scale * self.head(output)[:, 0], output, cell

    def unroll(self, states: Tensor, memory: Memory, leaving: Tensor) -> tuple[Tensor, Memory]:
        """A `leaving` object's last period is spent on clearing its slot, and has no output of use.

        One more input shuts the input and forget gates. That zeroes the state inside torch's fused LSTM,
        which is several times as fast as a loop over periods.
        """
        inputs = self.dense(states).relu()
        weights: list[Tensor] = list(self.lstm.parameters())
        if leaving.any():
            shut = torch.tensor([SHUT, SHUT, 0, 0]).repeat_interleave(self.lstm.hidden_size)
            inputs = torch.cat([inputs, leaving[..., None]], 2)
            weights[0] = torch.cat([weights[0], shut[:, None]], 1)
        outputs, output, cell = torch.lstm(inputs, memory, weights, True, 1, 0.0, True, False, False)
        return self.scale * self.head(outputs)[..., 0], (output.detach(), cell.detach())


def advantages(rewards: Tensor, values: Tensor, discount: float) -> Tensor:
    """Eq. 14. `values` has one period more than `rewards`."""
    return rewards + discount * values[1:].detach() - values[:-1]


def shifted_margins(margins: Tensor, change: Tensor) -> Tensor:
    """The margins after the logits changed. The cut moves too, so that as many objects are held."""
    slope = torch.exp(margins - margins.clamp(max=4).exp()) + 1e-12  # an exp that underflows is slow
    return margins + change - (slope * change).sum(1, keepdim=True) / slope.sum(1, keepdim=True)


def log_probabilities(margins: Tensor) -> tuple[Tensor, Tensor]:
    """Of holding each object and of not holding it: Gumbel noise lifts it over the cut, or not."""
    rate = margins.clamp(-NO_CONTEST, 3).exp()
    return torch.log(-torch.expm1(-rate)), -rate


def actor_loss(logits: Tensor, taken: dict[str, Tensor], advantage: Tensor, entropy_weight: float) -> Tensor:
    """Eq. 15, with an importance weight: other reports have changed the actor since it acted."""
    hold, skip = log_probabilities(shifted_margins(taken["margins"], logits - taken["logits"]))
    now = torch.where(taken["actions"], hold, skip)
    then = torch.where(taken["actions"], *log_probabilities(taken["margins"]))
    importance = (now.detach() - then).exp().clamp(max=MOST_IMPORTANCE)
    entropy = -(hold.exp() * hold + skip.exp() * skip)
    contested = taken["margins"].abs() < NO_CONTEST
    return -(contested * (importance * now * advantage + entropy_weight * entropy)).sum(1).mean()


class Agent(nn.Module):
    updates: Tensor

    def __init__(self, features: int, options: Any) -> None:
        super().__init__()
        self.actor = Recurrent(features, options.hidden, options.history, LOGIT_SCALE)
        self.critic = Recurrent(features, options.hidden, options.history, 1 / (1 - options.discount))
        if options.credit == "period":  # summed over the objects, random first values would drown the reward
            for parameter in self.critic.head.parameters():
                nn.init.zeros_(parameter)
        self.register_buffer("updates", torch.zeros(1))
        self._rates = (options.actor_rate, options.critic_rate)
        groups = [{"params": network.parameters()} for network in (self.actor, self.critic)]
        self._optimizer = Adam(groups)

    @property
    def heat(self) -> float:
        """Scales the rates and the entropy bonus: high ones escape poor placements, low ones settle."""
        return max(LEAST_HEAT, 1 / (1 + self.updates.item() / COOLING_UPDATES))

    def descend(self, loss: Tensor) -> None:
        self._optimizer.zero_grad()
        loss.backward()
        for group, rate in zip(self._optimizer.param_groups, self._rates, strict=True):
            group["lr"] = rate * self.heat
            nn.utils.clip_grad_norm_(group["params"], 1.0)
        self._optimizer.step()
        self.updates += 1


class MacoCacheLearner(Learner):
    features = ALL_FEATURES

    def __init__(self, cluster: Cluster, options: Any, random: np.random.Generator) -> None:
        super().__init__(cluster, options, random)
        count = 1 if options.networks == "shared" else len(cluster)
        self.agents = [Agent(self.features, options) for _ in range(count)]
        # Rewards are counted in requests to the origin, whatever the links' units.
        self._unit = request_penalties(cluster, 0, options)[ORIGIN] or 1.0
        self._memories: dict[tuple[int, str], Memory] = {}

    def networks(self, node: int) -> dict[str, Network]:
        widths = (self.features, self.options.hidden, self.options.hidden)
        return {"actor": Network(self._agent(node).actor, tuple(torch.zeros(1, width) for width in widths))}

    def modules(self) -> dict[str, nn.Module]:
        return {str(number): agent for number, agent in enumerate(self.agents)}

    def on_start(self) -> None:
        self._memories.clear()

    def on_report(self, node: int, payload: Payload) -> None:
        agent, options = self._agent(node), self.options
        states, rewards = torch.from_numpy(payload["states"]), torch.from_numpy(payload["rewards"])
        taken = {name: torch.from_numpy(payload[name][:-1]) for name in ("actions", "logits", "margins")}
        leaving = torch.from_numpy(payload["fresh"][1:])
        logits = torch.where(leaving, taken["logits"], self._unroll(node, "actor", states[:-1], leaving))
        values = self._unroll(node, "critic", states[:-1], leaving) * ~leaving
        with torch.no_grad():
            last_value, *_ = agent.critic(states[-1], *(part[0] for part in self._memories[node, "critic"]))
        advantage = advantages(rewards / self._unit, torch.cat([values, last_value[None]]), options.discount)
        advantage = advantage.sum(1, keepdim=True) if options.credit == "period" else advantage * ~leaving
        critic_loss = advantage.square().mean()  # eq. 16
        agent.descend(
            critic_loss + actor_loss(logits, taken, advantage.detach(), options.entropy * agent.heat)
        )
        self.log(node, reward=rewards.sum(1).mean().item(), critic_loss=critic_loss.item())
        for user in range(len(self.cluster)):
            if self._agent(user) is agent:
                self.send_weights(user)

    def _agent(self, node: int) -> Agent:
        return self.agents[node % len(self.agents)]

    def _unroll(self, node: int, role: str, states: Tensor, leaving: Tensor) -> Tensor:
        """The LSTM goes on from the node's last report. After a lost one, its gates soon forget."""
        network = getattr(self._agent(node), role)
        blank = torch.zeros(1, states.shape[1], self.options.hidden)
        memory = self._memories.get((node, role), (blank, blank))
        outputs, self._memories[node, role] = network.unroll(states, memory, leaving)
        return outputs


LEARNER = MacoCacheLearner
