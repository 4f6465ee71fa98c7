"""A3C's shared actor and critic. Nodes are the workers: each is answered alone, as it reports."""

import numpy as np
import torch
from torch import Tensor, nn

from agent_node.cluster import Cluster
from agent_node.policies.a3c import REFUSE, A3cOptions
from agent_node.policies.a3c_parts.recent_requests import GROUPS
from agent_node.policy import Payload
from orchestrator.training.learner import Learner, Network
from orchestrator.training.parts.adam import Adam
from orchestrator.training.parts.networks import mlp
from orchestrator.training.parts.policy_gradient import actor_loss

FILTERS, FILTER_SIZE, HIDDEN = 64, 2, 64


class SlotNetwork(nn.Module):
    """Fig. 4. The convolution runs along the groups, with a channel for each content."""

    def __init__(self, contents: int, outputs: int) -> None:
        super().__init__()
        self.convolution = nn.Conv1d(contents, FILTERS, FILTER_SIZE)
        self.head = mlp(FILTERS * (GROUPS - FILTER_SIZE + 1) + contents, [HIDDEN], outputs)
        for parameter in self.head[-1].parameters():
            nn.init.zeros_(parameter)

    def forward(self, state: Tensor) -> Tensor:
        ages, counts = state[:, :, 0], state[:, :, 1:]
        filtered = self._as_product(counts) if self.training else self.convolution(counts)
        return self.head(torch.cat([filtered.relu().flatten(1), ages], 1))

    def _as_product(self, counts: Tensor) -> Tensor:
        """The same convolution. On a batch torch is faster this way; on one state onnxruntime is slower."""
        groups, weight = counts.transpose(1, 2), self.convolution.weight.transpose(1, 2).flatten(1)
        pairs = torch.cat([groups[:, :-1], groups[:, 1:]], 2)
        return nn.functional.linear(pairs, weight, self.convolution.bias).transpose(1, 2)


class A3cLearner(Learner):
    def __init__(self, cluster: Cluster, options: A3cOptions, random: np.random.Generator) -> None:
        super().__init__(cluster, options, random)
        contents = options.slots + 1
        self.actor, self.critic = SlotNetwork(contents, contents), SlotNetwork(contents, 1)
        groups = [
            {"params": self.actor.parameters(), "lr": options.actor_rate},
            {"params": self.critic.parameters(), "lr": options.critic_rate},
        ]
        self._optimiser = Adam(groups)
        self._reports = 0
        self._usual_reward = 0.0

    def networks(self, node: int) -> dict[str, Network]:
        return {"actor": Network(self.actor, (torch.zeros(1, self.options.slots + 1, 1 + GROUPS),))}

    def modules(self) -> dict[str, nn.Module]:
        return {"actor": self.actor, "critic": self.critic}

    def on_report(self, node: int, payload: Payload) -> None:
        report = {name: torch.from_numpy(column) for name, column in payload.items()}
        if self.options.credit == "each-object":
            loss, reward = self.each_object_loss(**report)
            self.log(node, reward=reward)
        else:
            # Taking the usual reward off leaves the best policy as it is, and keeps values near 0.
            reward = float(payload["rewards"].mean())
            self._reports += 1
            self._usual_reward += max(1 / self._reports, 0.02) * (reward - self._usual_reward)
            report["rewards"] = report["rewards"] - self._usual_reward
            for_actor, for_critic = self.losses(**report)
            loss = for_actor + for_critic
            self.log(node, reward=reward, critic_loss=for_critic.item())
        self._optimiser.descend(loss)
        self.send_weights(node)

    def losses(self, states: Tensor, filled: Tensor, actions: Tensor, rewards: Tensor) -> list[Tensor]:
        """Eq. 1 with its entropy term, and eq. 2. `states` has one row more than the others."""
        options, states = self.options, states.float()
        values = self.critic(states)[:, 0]
        sums = (rewards + options.discount * values[1:] - values[:-1]).tolist()  # TD errors, so far
        for step in reversed(range(len(sums) - 1)):
            sums[step] += options.discount * options.lookahead * sums[step + 1]
        advantages = torch.tensor(sums)
        return [
            actor_loss(self._logits(states[:-1], filled), actions.long(), advantages, options.entropy),
            nn.functional.mse_loss(values[:-1], values[:-1].detach() + advantages),
        ]

    def each_object_loss(self, states: Tensor, filled: Tensor, rewards: Tensor) -> tuple[Tensor, float]:
        """Eq. 1 averaged over all actions, and the expected reward. A critic's baseline would cancel out."""
        log_policy = self._logits(states.float(), filled).log_softmax(1)
        policy = log_policy.exp()
        rewards = rewards - self.options.replacement_cost * (torch.arange(rewards.shape[1]) != REFUSE)
        reward, entropy = (policy * rewards).sum(1).mean(), -(policy * log_policy).sum(1).mean()
        return -(reward + self.options.entropy * entropy), reward.item()

    def _logits(self, states: Tensor, filled: Tensor) -> Tensor:
        empty = torch.arange(self.options.slots + 1) > filled[:, None]
        return self.actor(states).masked_fill(empty, -1e9)


LEARNER = A3cLearner
