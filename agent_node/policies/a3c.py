"""A3C, from "Deep Reinforcement Learning for Mobile Edge Caching" (Zhu et al., 2018)."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from agent_node.policies.parts.object_table import SIZE, ObjectTable
from agent_node.policies.parts.option_ranges import require_fraction, require_not_negative, require_positive
from agent_node.policies.parts.sampling import draw
from agent_node.policy import Node, PlanningPolicy

GROUPS = 6  # k
LAST, COUNTS = 1, 2  # columns: the time of the last request, then a count for each group, newest first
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

    def __post_init__(self) -> None:
        require_positive(self, "slots", "group", "batch", "actor_rate", "critic_rate")
        require_not_negative(self, "entropy")
        require_fraction(self, "discount", "lookahead")


class A3c(PlanningPolicy):
    """On a miss, an actor picks the slot to replace, or none. All nodes train one network."""

    name = "a3c"
    Options = A3cOptions
    learns = True

    def __init__(self, node: Node, options: A3cOptions) -> None:
        super().__init__(node, options)
        self.table = ObjectTable(COUNTS + GROUPS)
        self.clock = 0  # this node's requests
        self._bytes = 0
        self._groups: list[deque[tuple[str, int]]] = [deque() for _ in range(GROUPS)]
        self._decisions: list[tuple[np.ndarray, int, int]] = []  # state, filled slots, action
        self._rewards: list[float] = []

    def on_hit(self, key: str, size: int) -> None:
        self._count(key, size)
        if self._rewards:  # offloaded traffic, in mean request sizes
            self._rewards[-1] += size * self.clock / max(self._bytes, 1)

    def on_miss(self, key: str, size: int, source: int) -> None:
        self._count(key, size)

    def plan(self, key: str, size: int, shortfall: int) -> list[str] | None:
        rows = self.slots()
        state = self.state(key, size, rows)
        logits = self.node.models["actor"](state[None].astype(np.float32))[0][0]
        action = draw(logits[: len(rows) + 1], self.node.random)
        if self.node.learning:
            self._add_decision(state, len(rows), action)
        if action == REFUSE:
            return None
        # Where sizes differ and that slot is not enough, the least recent objects follow it.
        order = self.table.residents[:, LAST].copy()
        order[rows[action - 1]] = -1
        return self.table.lowest(order, shortfall)

    def on_insert(self, key: str, size: int) -> None:
        self.table.insert(key, size)

    def on_remove(self, key: str, size: int) -> None:
        self.table.remove(key)

    def slots(self) -> np.ndarray:
        """The table's row for each slot, the least requested first, so that a slot's number has a meaning."""
        facts = self.table.residents
        rows = np.arange(len(facts))
        if len(rows) > self.options.slots:
            rows = np.array(self.node.random.sample(range(len(rows)), self.options.slots))
            facts = facts[rows]
        return rows[np.lexsort((facts[:, LAST], facts[:, COUNTS:].sum(1)))]

    def state(self, key: str, size: int, rows: np.ndarray) -> np.ndarray:
        """A row for the request and for each slot: y, as an age in groups, then x. All as logarithms."""
        facts = np.concatenate([[self.table.facts(key, size)], self.table.residents[rows]])
        facts[:, LAST] = (self.clock - facts[:, LAST]) / self.options.group
        state = np.zeros((self.options.slots + 1, 1 + GROUPS), np.float32)
        state[: len(facts)] = np.log1p(facts[:, SIZE + 1 :])
        return state

    def _count(self, key: str, size: int) -> None:
        self.clock += 1
        self._bytes += size
        facts = self.table.facts(key, size)
        facts[LAST] = self.clock
        for column, group in enumerate(self._groups, COUNTS):  # each full group passes its oldest on
            facts[column] += 1
            group.append((key, size))
            if len(group) <= self.options.group:
                return
            key, size = group.popleft()
            facts = self.table.facts(key, size)
            facts[column] = max(facts[column] - 1, 0)  # the table may have forgotten it

    def _add_decision(self, state: np.ndarray, filled: int, action: int) -> None:
        self._decisions.append((state, filled, action))
        if len(self._decisions) > self.options.batch:
            states, fills, actions = map(np.array, zip(*self._decisions))
            self.node.report(
                {
                    "states": states.astype(np.float16),
                    "filled": fills[:-1].astype(np.int64),
                    "actions": actions[:-1].astype(np.int64),
                    "rewards": np.array(self._rewards, np.float32),
                }
            )
            del self._decisions[:-1], self._rewards[:]
        self._rewards.append(0.0)
