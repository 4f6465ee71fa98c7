"""Times to each sampled object's next request, here and anywhere. Censored ones are trained on too."""

from __future__ import annotations

import numpy as np

from agent_node.policy import Payload


class WaitingTimes:
    """The newest `capacity` samples of all nodes. Each node's are timed by that node's own clock."""

    def __init__(self, capacity: int, features: int, nodes: int) -> None:
        self._capacity = capacity
        self._added = 0
        self._features = np.zeros((capacity, features), np.float32)
        self._node = np.zeros(capacity, np.int64)
        self._mark = np.zeros(capacity, np.int64)
        self._began = np.zeros(capacity, np.int64)
        self._waited = np.zeros((capacity, 2), np.int64)  # -1 while the sample is open
        self._requested = np.zeros((capacity, 2), bool)
        self._clocks = np.zeros(nodes, np.int64)
        self._open: list[dict[tuple[int, int], list[int]]] = [{} for _ in range(nodes)]

    def __len__(self) -> int:
        return min(self._added, self._capacity)

    def add(self, node: int, report: Payload) -> None:
        if report["since"] != self._clocks[node]:
            self.stop_waiting(node)
        clock = self._clocks[node] = report["clock"]
        if len(report["samples"]):
            marks, ago = report["samples"].astype(np.int64).T
            self._begin(node, marks, clock - ago, np.exp(report["features"], dtype=np.float32))
        for mark, ago, place in report["events"].tolist():
            self._end(node, mark, place, clock - ago)

    def stop_waiting(self, node: int) -> None:
        """A report of `node` was lost, so its open samples are censored at its last known clock."""
        rows, places = np.nonzero((self._waited < 0) & (self._node == node)[:, None])
        self._waited[rows, places] = self._clocks[node] - self._began[rows]
        self._open[node].clear()

    def draw(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Features; then, for here and anywhere, the time so far, and false where it is censored."""
        rows = random.integers(len(self), size=count)
        so_far = self._clocks[self._node[rows]] - self._began[rows]
        waited = self._waited[rows]
        return self._features[rows], np.where(waited < 0, so_far[:, None], waited), self._requested[rows]

    def _begin(self, node: int, marks: np.ndarray, began: np.ndarray, features: np.ndarray) -> None:
        rows = (self._added + np.arange(len(marks))) % self._capacity
        self._added += len(marks)
        self._drop(rows)
        self._features[rows], self._node[rows], self._mark[rows] = features, node, marks
        self._began[rows], self._waited[rows], self._requested[rows] = began, -1, False
        for row, mark in zip(rows.tolist(), marks.tolist(), strict=True):
            for place in 0, 1:
                self._open[node].setdefault((mark, place), []).append(row)

    def _end(self, node: int, mark: int, place: int, clock: int) -> None:
        rows = self._open[node].get((mark, place), [])
        while rows and self._began[rows[0]] < clock:
            row = rows.pop(0)
            self._waited[row, place], self._requested[row, place] = clock - self._began[row], True
        if not rows:
            self._open[node].pop((mark, place), None)

    def _drop(self, rows: np.ndarray) -> None:
        for index, place in np.argwhere(self._waited[rows] < 0).tolist():
            row = int(rows[index])
            waiting, name = self._open[self._node[row]], (int(self._mark[row]), place)
            waiting[name].remove(row)
            if not waiting[name]:
                del waiting[name]
