"""A node's training data: some of the forecasts that it made, and when each object was next requested."""

from __future__ import annotations

import numpy as np

from agent_node.policies.forecast_parts.demand_history import FEATURES, SIZE, DemandHistory
from agent_node.policy import Node

REPORT_EVERY = 128  # of the node's own requests, at full effort
NEWCOMERS_SAMPLED = 0.4
HELD_SAMPLED = 6  # in each review
MOST_SAMPLES = 512  # in one report
MOST_WATCHED = 16_384


class DemandReports:
    """Only the first request after a sample is reported, here and anywhere; the trainer pairs them."""

    def __init__(self, node: Node, history: DemandHistory) -> None:
        self._node = node
        self._history = history
        self._watched: tuple[set[int], set[int]] = (set(), set())  # here, anywhere
        self._events: list[int] = []  # in threes: fingerprint, clock, 0 for here or 1 for anywhere
        self._samples: list[int] = []  # in pairs: fingerprint, clock
        self._features: list[np.ndarray] = []
        self._since = 0
        self._unreported = 0
        self.effort = 1.0  # the trainer lowers it while there is little to learn

    def sample_newcomer(self, row: int, features: np.ndarray) -> None:
        if self._is_sampled(NEWCOMERS_SAMPLED):
            self._sample(self._history.fingerprints.item(row), features)

    def sample_held(self, rows: np.ndarray, features: np.ndarray) -> None:
        if self._is_sampled(1.0):
            # Larger objects decide more of the cost, but each is only one more case to learn from.
            weights = np.sqrt(features[:, SIZE]).cumsum()
            draws = [self._node.random.random() * weights.item(-1) for _ in range(HELD_SAMPLED)]
            picks = weights[:-1].searchsorted(draws)
            for mark, sampled in zip(self._history.fingerprints[rows[picks]].tolist(), features[picks]):
                self._sample(mark, sampled)

    def requested_here(self, mark: int) -> None:
        if mark in self._watched[0]:
            for place, watched in enumerate(self._watched):
                if mark in watched:
                    watched.remove(mark)
                    self._events += mark, self._history.clock, place
        self._unreported += 1
        if self._unreported * self.effort >= REPORT_EVERY:
            self._unreported = 0
            if self._samples or self._events:
                self._send()

    def requested_elsewhere(self, marks: list[int]) -> None:
        watched = self._watched[1]
        for mark in filter(watched.__contains__, marks):
            watched.remove(mark)
            self._events += mark, self._history.clock, 1

    def _is_sampled(self, chance: float) -> bool:
        """Sampling falls more slowly than effort, so that the trainer still notices a change."""
        return self._node.learning and self._node.random.random() < chance * self.effort**0.5

    def _sample(self, mark: int, features: np.ndarray) -> None:
        if len(self._features) < MOST_SAMPLES:
            self._samples += mark, self._history.clock
            self._features.append(features)
            for watched in self._watched:
                watched.add(mark)

    def _send(self) -> None:
        features = np.array(self._features).reshape(-1, FEATURES + 1)[:, :FEATURES]
        self._node.report(
            {
                "since": self._since,
                "clock": self._history.clock,
                "samples": self._pack(self._samples, 2),
                "features": np.log(features).astype(np.float16),
                "events": self._pack(self._events, 3),
            }
        )
        self._since = self._history.clock
        self._samples, self._features, self._events = [], [], []
        if len(self._watched[0]) > MOST_WATCHED:
            self._watched = (set(), set())
            self._since += 1  # a gap, as after a lost report: the trainer censors their samples too

    def _pack(self, entries: list[int], width: int) -> np.ndarray:
        """With clocks as requests ago, which fit four bytes."""
        packed = np.array(entries, np.int64).reshape(-1, width)
        packed[:, 1] = self._history.clock - packed[:, 1]
        return packed.astype(np.uint32)
