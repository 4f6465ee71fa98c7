"""Joint-action learners, a baseline of MacoCache. The update is in orchestrator/training/jal.py."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any
from zlib import crc32

import numpy as np

from agent_node.policies.parts.option_ranges import require_fraction, require_positive
from agent_node.policies.parts.periodic import PeriodicOptions, PeriodicPlacement, View
from agent_node.policy import Node

OTHERS_ACTIONS = 3  # for one object: no neighbour holds it, one does, or several do
ONE_HOT = np.eye(OTHERS_ACTIONS)


@dataclass
class Options(PeriodicOptions):
    rate: float = field(default=0.2, metadata={"help": "the least learning rate of a Q-value"})
    belief_rate: float = field(
        default=0.3, metadata={"help": "weight of the newest period in the beliefs about neighbours"}
    )
    epsilon: float = field(default=0.005, metadata={"help": "chance that a place goes to a random object"})
    report_every: int = field(default=2, metadata={"help": "periods between updates"})

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "rate", "belief_rate", "report_every")
        require_fraction(self, "rate", "belief_rate", "epsilon")


def rows_of(tags: np.ndarray, table_tags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The table's row for each object's tag, and whether it has one."""
    if (tags == table_tags).all():
        return np.arange(len(tags)), np.ones(len(tags), bool)
    order = table_tags.argsort()
    rows = order[np.minimum(table_tags[order].searchsorted(tags), len(order) - 1)]
    return rows, table_tags[rows] == tags


class Jal(PeriodicPlacement):
    """Stateless Q-learning over joint actions: holds what gains most, given what neighbours tend to hold."""

    name = "jal"
    Options = Options

    def __init__(self, node: Node, options: Any) -> None:
        super().__init__(node, options)
        self._beliefs = np.zeros((options.active, OTHERS_ACTIONS), np.float32)
        self._tags = np.full(options.active, -1, np.int64)  # these name objects across restarts and runs
        self._rng = np.random.default_rng(node.random.getrandbits(64))

    def choose(self, view: View) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        others = np.minimum(view.copies, OTHERS_ACTIONS - 1).astype(np.uint8)
        fresh = self.active.since == self.periods
        rate = np.where(fresh, 1, self.options.belief_rate)[:, None]
        self._beliefs += rate * (ONE_HOT[others] - self._beliefs)
        if fresh.any():
            self._tags = self._tags.copy()  # earlier steps hold the old array
            self._tags[fresh] = [crc32(self.active.keys[slot].encode()) for slot in np.flatnonzero(fresh)]
        table = self.node.models["table"]
        rows, known = rows_of(self._tags, table.weights["tags"])
        (gains,) = table(rows.astype(np.int64, copy=False), self._beliefs)
        scores = known * gains + 1e-6 * view.held  # a tie is no reason to fetch
        chosen = self.top(scores)
        if self.exploring and self._explore(scores, chosen):
            chosen = self.top(scores)
        return scores, chosen, chosen, {"actions": chosen, "others": others, "tags": self._tags}

    def rollout_length(self) -> int:
        return self.options.report_every

    def _explore(self, scores: np.ndarray, greedy: np.ndarray) -> bool:
        """ε-greedy for each place in the cache: its object swaps scores with one outside. True if any did."""
        inside = greedy.nonzero()[0]
        leaving = inside[self._rng.random(len(inside)) < self.options.epsilon]
        if not len(leaving):
            return False
        outside = np.flatnonzero(~greedy & np.isfinite(self.active.sizes))
        coming = self._rng.permutation(outside)[: len(leaving)]
        leaving = leaving[: len(coming)]
        scores[leaving], scores[coming] = scores[coming], scores[leaving]
        return True
