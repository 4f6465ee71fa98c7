"""A node's training data: some of the forecasts that it made, and when each object was next requested."""

from __future__ import annotations

from typing import Sequence

import numpy as np

from agent_node.policies.forecast_parts.demand_history import FEATURES, SIZE, DemandHistory
from agent_node.policy import Node

REPORT_EVERY = 128  # of the node's own requests
NEWCOMERS_SAMPLED = 0.4
HELD_SAMPLED = 6  # in each review
MOST_SAMPLES = 512  # in one report
MOST_WATCHED = 16_384
# A long run has little left to learn, so each time this many requests have passed, the node eases off.
EASE_AFTER, MOST_EASE = 100_000, 3


class DemandReports:
    """Only the first request after a sample is reported, here and anywhere; the trainer pairs them."""

    def __init__(self, node: Node, history: DemandHistory) -> None:
        self._node = node
        self._history = history
        self._watched: tuple[set[int], set[int]] = (set(), set())  # here, anywhere
        self._events: list[tuple[int, int, int]] = []  # fingerprint, clock, 0 for here or 1 for anywhere
        self._samples: list[tuple[int, int]] = []  # fingerprint, clock
        self._features: list[np.ndarray] = []
        self._since = 0
        self._requests = 0
        self.ease = 1  # how many times more seldom it samples, reports and reviews

    def sample_newcomer(self, row: int, features: np.ndarray) -> None:
        if self._node.learning and self._node.random.random() * self.ease < NEWCOMERS_SAMPLED:
            self._sample([self._history.fingerprints.item(row)], features)

    def sample_held(self, rows: np.ndarray, features: np.ndarray) -> None:
        if self._node.learning:
            # Larger objects decide more of the cost, but each is only one more case to learn from.
            weights = np.cumsum(np.sqrt(features[:, SIZE]))
            draws = [self._node.random.random() * float(weights[-1]) for _ in range(HELD_SAMPLED)]
            picks = np.searchsorted(weights[:-1], draws)
            self._sample(self._history.fingerprints[rows[picks]].tolist(), features[picks])

    def requested_here(self, mark: int) -> None:
        if mark in self._watched[0]:
            for place, watched in enumerate(self._watched):
                if mark in watched:
                    watched.remove(mark)
                    self._events.append((mark, self._history.clock, place))
        self._requests += 1
        if self._requests % (REPORT_EVERY * self.ease) == 0:
            self.ease = min(1 + self._requests // EASE_AFTER, MOST_EASE)
            if self._samples or self._events:
                self._send()

    def requested_elsewhere(self, marks: list[int]) -> None:
        due = self._watched[1].intersection(marks)
        self._watched[1].difference_update(due)
        # Sorted, since a set's order depends on the machine's word size.
        self._events += [(mark, self._history.clock, 1) for mark in sorted(due)]

    def _sample(self, marks: list[int], features: np.ndarray) -> None:
        if len(self._samples) < MOST_SAMPLES:
            self._samples += [(mark, self._history.clock) for mark in marks]
            self._features.append(features)
            for watched in self._watched:
                watched.update(marks)

    def _send(self) -> None:
        features = np.concatenate(self._features) if self._features else np.ones((0, FEATURES))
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

    def _pack(self, entries: Sequence[tuple[int, ...]], width: int) -> np.ndarray:
        """With clocks as requests ago, which fit four bytes."""
        packed = np.array(entries, np.int64).reshape(-1, width)
        packed[:, 1] = self._history.clock - packed[:, 1]
        return packed.astype(np.uint32)
