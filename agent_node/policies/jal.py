"""Joint-action learners, a baseline of MacoCache. The update is in orchestrator/training/jal.py."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from itertools import compress
from typing import Any
from zlib import crc32

import numpy as np

from agent_node.policies.parts.option_ranges import require_fraction, require_positive
from agent_node.policies.parts.periodic import HELD, PeriodicOptions, PeriodicPlacement, View
from agent_node.policy import Node, Payload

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


def _as_actions(copies: np.ndarray) -> np.ndarray:
    return np.minimum(copies, OTHERS_ACTIONS - 1).astype(np.uint8)


class Jal(PeriodicPlacement):
    """Stateless Q-learning over joint actions: holds what gains most, given what neighbours tend to hold."""

    name = "jal"
    Options = Options

    def __init__(self, node: Node, options: Any) -> None:
        super().__init__(node, options)
        self._beliefs = np.zeros((options.active, OTHERS_ACTIONS), np.float32)
        self._tags = np.full(options.active, -1, np.int64)  # these name objects across restarts and runs
        self._rng = np.random.default_rng(node.random.getrandbits(64))
        # Of each neighbour: the middle of a period, and what it chose to hold after that period.
        self._placements: dict[int, deque[tuple[float, list[str]]]] = {
            neighbour: deque(maxlen=2) for neighbour in self._weights
        }

    def on_summary(self, sender: int, payload: Payload) -> None:
        super().on_summary(sender, payload)
        if sender in self._placements:
            held = compress(payload["keys"].split("\n"), payload["rows"][:, HELD].tolist())
            self._placements[sender].append((payload["time"], list(held)))

    def choose(self, view: View) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        if self.steps:  # its reward came of what the neighbours held meanwhile, which is known only now
            self.steps[-1].decision["others"] = _as_actions(self._copies_after(self.steps[-1].began))
        others = _as_actions(view.copies)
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

    def _copies_after(self, began: float) -> np.ndarray:
        """How many neighbours held each object in this node's period from `began`."""
        held: list[str] = []
        for neighbour, placements in self._placements.items():
            if placements and not self.is_silent(neighbour):
                newest_time, newest = placements[-1]
                held += newest if newest_time < began else placements[0][1]
        return np.bincount(self.active.slots_of(held), minlength=len(self.active) + 1)[:-1]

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
