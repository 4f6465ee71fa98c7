"""MacoCache's actor. The critic and the update are in orchestrator/training/macocache.py."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from agent_node.policies.parts.option_ranges import require_fraction, require_not_negative, require_positive
from agent_node.policies.parts.periodic import PeriodicOptions, PeriodicPlacement, View
from agent_node.policy import Node

OWN_FEATURES, ALL_FEATURES = 2, 7  # a View starts with the node's own state
NO_CONTEST = 20.0  # the margin of an object that no noise could move across the cut


@dataclass
class Options(PeriodicOptions):
    hidden: int = field(default=16, metadata={"help": "units of the dense layer and of the LSTM"})
    history: int = field(default=24, metadata={"help": "periods through which the LSTM is trained"})
    discount: float = field(default=0.5, metadata={"help": "γ"})
    actor_rate: float = field(default=0.004, metadata={"help": "the actor's first learning rate"})
    critic_rate: float = field(default=0.01, metadata={"help": "the critic's first learning rate"})
    entropy: float = field(default=0.07, metadata={"help": "first weight of the entropy bonus"})
    networks: Literal["shared", "own"] = field(
        default="shared", metadata={"help": "one actor and critic for all nodes, or a pair for each"}
    )
    credit: Literal["object", "period"] = field(
        default="object", metadata={"help": "an advantage for each object, or one for the whole placement"}
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "hidden", "history", "actor_rate", "critic_rate")
        require_fraction(self, "discount")
        require_not_negative(self, "entropy")


def margins(logits: np.ndarray, scores: np.ndarray, chosen: np.ndarray, eligible: np.ndarray) -> np.ndarray:
    """Each logit less the score that its object had to beat, given the other objects' noise."""
    refused = eligible & ~chosen
    if not refused.any():
        return np.where(chosen, NO_CONTEST, -NO_CONTEST)
    cut = np.where(chosen, scores[refused].max(), scores[chosen].min())
    return np.where(eligible, np.minimum(np.maximum(logits - cut, -NO_CONTEST), NO_CONTEST), -NO_CONTEST)


class MacoCache(PeriodicPlacement):
    """Multi-agent actor-critic with an LSTM: each period, fetches the objects of highest probability."""

    name = "macocache"
    Options = Options

    def __init__(self, node: Node, options: Any) -> None:
        super().__init__(node, options)
        self._memory = [np.zeros((options.active, options.hidden), np.float32)] * 2
        self._rng = np.random.default_rng(node.random.getrandbits(64))

    def choose(self, view: View) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Eq. 12. Adding Gumbel noise and taking the top is sampling without replacement."""
        seen = view if self.cooperates else view[:OWN_FEATURES]
        state = np.log1p(np.array(seen, np.float32).T.copy())
        fresh = self.active.since == self.periods
        if fresh.any():  # a new object inherits nothing from the one that had its slot
            self._memory = [part * ~fresh[:, None] for part in self._memory]
        logits, *self._memory = self.node.models["actor"](state, *self._memory)
        scores = logits + self._rng.gumbel(size=len(logits)) if self.exploring else logits
        chosen = self.top(scores)
        margin = margins(logits, scores, chosen, self.active.sizes <= self.node.capacity)
        decision = {
            "states": state,
            "fresh": fresh,
            "actions": chosen,
            "logits": logits,
            "margins": margin.astype(np.float32),
        }
        return scores, chosen, -np.expm1(-np.exp(margin)), decision

    def rollout_length(self) -> int:
        """Short at first, so that learning starts at once; uneven, so that nodes report in turn."""
        first = 2 + self.node.index % self.options.history
        return min(self.options.history, max(first, self.steps[0].number))
