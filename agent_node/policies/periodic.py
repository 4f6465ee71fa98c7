"""Heuristic policies with MacoCache's actions: by expected saving, and its baselines LRU and LFU."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from agent_node.cluster import ORIGIN
from agent_node.policies.parts.option_ranges import require_fraction, require_positive
from agent_node.policies.parts.periodic import PeriodicPlacement, PlacementOptions, View
from agent_node.policy import Node


@dataclass
class Options(PlacementOptions):
    rank: Literal["saving", "own-saving", "recency", "frequency"] = field(
        default="saving", metadata={"help": "by which a node chooses what to hold for the next period"}
    )
    smoothing: float = field(
        default=0.2, metadata={"help": "weight of the newest period in the expected demand"}
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "smoothing")
        require_fraction(self, "smoothing")


class Periodic(PeriodicPlacement):
    """Each period, fetches the objects that would save most, or the most recent or frequent."""

    name = "periodic"
    Options = Options
    learns = False
    exploring = False

    def __init__(self, node: Node, options: Any) -> None:
        self.cooperates = options.rank == "saving"
        super().__init__(node, options)
        self._past = np.zeros((2, options.active))  # of each slot: what its rank keeps from earlier periods
        self._last_requests: dict[str, int] = {}  # in this period
        self._clock = 0
        self._far = self._penalties[ORIGIN]
        self._near = float(np.mean([self._penalties[n] for n in self._weights] or self._far))

    def choose(self, view: View) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        self._past[:, self.active.since == self.periods] = 0
        rank = {"recency": self._recency, "frequency": self._frequency}.get(self.options.rank, self._saving)
        scores = rank(view) + 1e-6 * view.held  # a tie is no reason to fetch
        self._last_requests.clear()
        chosen = self.top(scores)
        return scores, chosen, chosen, {}

    def _count(self, key: str, size: int, penalty: float) -> None:
        super()._count(key, size, penalty)
        self._clock += 1
        if key in self._ledger:  # which is bounded
            self._last_requests[key] = self._clock

    def _recency(self, view: View) -> np.ndarray:
        slots = self.active.slots_of(list(self._last_requests))
        is_active = slots < len(self.active)
        self._past[0, slots[is_active]] = np.array(list(self._last_requests.values()))[is_active]
        return self._past[0]

    def _frequency(self, view: View) -> np.ndarray:
        self._past[0] += view.demand
        return self._past[0]

    def _saving(self, view: View) -> np.ndarray:
        """What a copy adds to eq. 13 in an average period, less a share of the cost of fetching it."""
        smoothing = self.options.smoothing
        self._past += smoothing * (np.array([view.demand, view.weighted_demand]) - self._past)
        own, theirs = self._past
        as_only_copy = own * self._far + theirs * (self._far - self._near)
        fetch = (1 - view.held) * np.where(view.copies > 0, self._near, self._far)
        return np.where(view.copies > 0, own * self._near, as_only_copy) - smoothing * fetch
