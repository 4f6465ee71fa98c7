"""A3C, from "Deep Reinforcement Learning for Mobile Edge Caching" (Zhu et al., 2018)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from agent_node.policies.a3c_parts.credit import EachObject, LatestDecision
from agent_node.policies.a3c_parts.recent_requests import LAST, RANK, RecentRequests
from agent_node.policies.parts.option_ranges import require_fraction, require_not_negative, require_positive
from agent_node.policies.parts.sampling import draw
from agent_node.policy import Node, PlanningPolicy

REFUSE = 0  # action i above 0 replaces slot i


@dataclass
class A3cOptions:
    slots: int = field(default=50, metadata={"help": "C; from a fuller cache, so many are sampled"})
    group: int = field(default=100, metadata={"help": "T: requests in each of the six groups"})
    batch: int = field(default=128, metadata={"help": "decisions in a report, and in a training step"})
    discount: float = field(default=0.98, metadata={"help": "weight of the next decision's value"})
    lookahead: float = field(
        default=0.97, metadata={"help": "λ: weight of later TD errors in an advantage; 0 is one step"}
    )
    actor_rate: float = field(default=0.01, metadata={"help": "α: the actor's learning rate"})
    critic_rate: float = field(default=0.0001, metadata={"help": "α': the critic's learning rate"})
    entropy: float = field(default=0.001, metadata={"help": "weight of the entropy bonus"})
    credit: Literal["latest-decision", "each-object"] = field(
        default="latest-decision",
        metadata={
            "help": "each-object: an action is charged the later requests for the object that it drops"
        },
    )
    horizon: int = field(default=600, metadata={"help": "for each-object: the requests that are waited for"})
    replacement_cost: float = field(
        default=0.0, metadata={"help": "for each-object: what any replacement is charged on top, in requests"}
    )

    def __post_init__(self) -> None:
        require_positive(self, "slots", "group", "batch", "actor_rate", "critic_rate", "horizon")
        require_not_negative(self, "entropy", "replacement_cost")
        require_fraction(self, "discount", "lookahead")


class A3c(PlanningPolicy):
    """On a miss, an actor picks the slot to replace, or none. All nodes train one network."""

    name = "a3c"
    Options = A3cOptions
    learns = True

    def __init__(self, node: Node, options: A3cOptions) -> None:
        super().__init__(node, options)
        self.recent = RecentRequests(options.group)
        self._credit = (
            EachObject(node, options.batch, options.horizon)
            if options.credit == "each-object"
            else LatestDecision(node, options.batch)
        )

    def on_hit(self, key: str, size: int) -> None:
        self.recent.count(key)
        self._credit.on_request(key, size, True)

    def on_miss(self, key: str, size: int, source: int) -> None:
        self.recent.count(key)
        self._credit.on_request(key, size, False)

    def plan(self, key: str, size: int, shortfall: int) -> list[str] | None:
        self.recent.offer(key)
        rows = self.rows()
        state = self.state(rows)
        logits = self.node.models["actor"](state[None])[0][0]
        action = draw(logits[: len(rows)], self.node.random)
        if self.node.learning:
            keys = self.recent.keys
            self._credit.on_decision(state, [keys[row] for row in rows.tolist()], action)
        return None if action == REFUSE else self._victims(rows[action], shortfall)

    def on_insert(self, key: str, size: int) -> None:
        self.recent.insert(key)

    def on_remove(self, key: str, size: int) -> None:
        self.recent.remove(key)

    def rows(self) -> np.ndarray:
        """The table's row for each action. The least requested is slot 1, so that numbers have a meaning."""
        ranks = self.recent.table[:, RANK]
        if len(ranks) <= self.options.slots + 1:
            return ranks.argsort(kind="stable")
        rows = np.array([0, *self.node.random.sample(range(1, len(ranks)), self.options.slots)])
        return rows[ranks[rows].argsort(kind="stable")]

    def state(self, rows: np.ndarray) -> np.ndarray:
        """A row for the request and for each slot: y, as an age in groups, then x. All as logarithms."""
        facts = self.recent.table.take(rows, 0)
        state = np.zeros((self.options.slots + 1, RANK), np.float32)
        state[: len(facts)] = facts[:, :RANK]
        state[: len(facts), LAST] = (self.recent.clock - facts[:, LAST]) / self.options.group
        return np.log1p(state, out=state)

    def _victims(self, row: int, shortfall: int) -> list[str]:
        """Where sizes differ and the picked slot is not enough, the least recent objects follow it."""
        keys, sizes = self.recent.keys, self.node.contents
        victims = [keys[row]]
        shortfall -= sizes[keys[row]]
        if shortfall > 0:
            for other in self.recent.table[1:, LAST].argsort(kind="stable") + 1:
                if other != row:
                    victims.append(keys[other])
                    shortfall -= sizes[keys[other]]
                if shortfall <= 0:
                    break
        return victims
