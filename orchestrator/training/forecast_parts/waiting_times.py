"""Times to each sampled object's next request, here and anywhere. Censored ones are trained on too."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from agent_node.policies.forecast_parts.horizons import EDGES, WIDTHS
from agent_node.policy import Payload


class Batch(NamedTuple):
    """`exposure` and `ended` have a column for each span, here and then anywhere."""

    logarithms: np.ndarray  # of the features
    exposure: np.ndarray  # the time that passed in the span without a request
    ended: np.ndarray  # whether the request came in it


class WaitingTimes:
    """The newest `capacity` samples of all nodes. Each node's are timed by that node's own clock."""

    def __init__(self, capacity: int, features: int, nodes: int) -> None:
        self._capacity = capacity
        self._added = 0
        self._features = np.zeros((capacity, features), np.float32)
        self._node = np.zeros(capacity, np.int64)
        self._began = np.zeros(capacity, np.int64)
        self._waited = np.zeros((capacity, 2), np.int64)  # -1 while the sample is open
        self._requested = np.zeros((capacity, 2), bool)
        self._clocks = np.zeros(nodes, np.int64)
        # By node, then by fingerprint and place: each open sample's number and first clock, oldest first.
        self._open: list[dict[int, list[tuple[int, int]]]] = [defaultdict(list) for _ in range(nodes)]

    def __len__(self) -> int:
        return min(self._added, self._capacity)

    def add(self, node: int, report: Payload) -> None:
        if report["since"] != self._clocks[node]:
            self.stop_waiting(node)
        clock = self._clocks[node] = report["clock"]
        if len(report["samples"]):
            marks, ago = report["samples"].astype(np.int64).T
            self._begin(node, marks, clock - ago, report["features"])
        marks, ago, places = report["events"].astype(np.int64).T
        self._end(node, 2 * marks + places, clock - ago)

    def stop_waiting(self, node: int) -> None:
        """A report of `node` was lost, so its open samples are censored at its last known clock."""
        rows, places = np.nonzero((self._waited < 0) & (self._node == node)[:, None])
        self._waited[rows, places] = self._clocks[node] - self._began[rows]
        self._open[node].clear()

    def draw(self, count: int, random: np.random.Generator) -> Batch:
        """The newest quarter of the samples makes half of the batch."""
        ages = (len(self) * random.random(count) ** 2).astype(np.int64)
        rows = (self._added - 1 - ages) % self._capacity
        so_far = self._clocks[self._node[rows]] - self._began[rows]
        waited = self._waited.take(rows, 0)
        into_span = np.where(waited < 0, so_far[:, None], waited).astype(np.float32)[:, :, None] - EDGES[:-1]
        exposure = np.minimum(np.maximum(into_span, 0), WIDTHS)
        ended = self._requested.take(rows, 0)[:, :, None] & (into_span > 0) & (into_span <= WIDTHS)
        return Batch(
            self._features.take(rows, 0),
            exposure.reshape(count, -1),
            ended.reshape(count, -1).astype(np.float32),
        )

    def _begin(self, node: int, marks: np.ndarray, began: np.ndarray, features: np.ndarray) -> None:
        first, self._added = self._added, self._added + len(marks)
        rows = np.arange(first, self._added) % self._capacity
        self._features[rows], self._node[rows] = features, node
        self._began[rows], self._waited[rows], self._requested[rows] = began, -1, False
        waiting = self._open[node]
        for name, sample in zip((2 * marks).tolist(), enumerate(began.tolist(), first), strict=True):
            waiting[name].append(sample)
            waiting[name + 1].append(sample)
        if first // self._capacity != self._added // self._capacity:
            self._forget_overwritten()

    def _end(self, node: int, names: np.ndarray, clocks: np.ndarray) -> None:
        waiting, oldest = self._open[node], self._added - self._capacity
        cells, waits = [], []
        for name, clock in zip(names.tolist(), clocks.tolist(), strict=True):
            for sample in waiting.pop(name, ()):
                number, began = sample
                if began >= clock:
                    waiting[name].append(sample)
                elif number >= oldest:
                    cells.append(number % self._capacity * 2 + name % 2)
                    waits.append(clock - began)
        self._waited.put(cells, waits)
        self._requested.put(cells, True)

    def _forget_overwritten(self) -> None:
        oldest = self._added - self._capacity
        for waiting in self._open:
            for name in [name for name, samples in waiting.items() if samples[-1][0] < oldest]:
                del waiting[name]
