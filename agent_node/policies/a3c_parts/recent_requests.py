"""What A3C's state is made of: request counts in the last six groups, and the time of the last request."""

from __future__ import annotations

from collections import deque

import numpy as np

GROUPS = 6  # k
# Columns: the time of the last request, a count for each group (newest first), and the sort key.
LAST, COUNTS, RANK = 0, 1, 1 + GROUPS
RANK_PER_REQUEST = 2.0**36  # above any clock, so that recency only breaks ties between counts


class RecentRequests:
    """Row 0 is the object on offer, and the other rows are the residents, which are kept up to date."""

    def __init__(self, group: int) -> None:
        self.clock = 0  # this node's requests
        self.keys = [""]  # of each row
        self._group = group
        self._rows: dict[str, int] = {}
        self._array = np.zeros((64, RANK + 1))
        self._groups: list[tuple[int, deque[str]]] = [(COUNTS + n, deque()) for n in range(GROUPS)]
        self._times: dict[str, list[int]] = {}  # of each object's requests in the six groups

    @property
    def table(self) -> np.ndarray:
        return self._array[: len(self.keys)]

    def count(self, key: str) -> None:
        self.clock += 1
        self._times.setdefault(key, []).append(self.clock)
        array, rows = self._array, self._rows
        row = rows.get(key)
        if row:
            array[row, RANK] += RANK_PER_REQUEST + self.clock - array[row, LAST]
            array[row, LAST] = self.clock
        for column, group in self._groups:  # each full group passes its oldest on
            if row:
                array[row, column] += 1
            group.append(key)
            if len(group) <= self._group:
                return
            key = group.popleft()
            row = rows.get(key)
            if row:
                array[row, column] -= 1
        if row:
            array[row, RANK] -= RANK_PER_REQUEST
        times = self._times[key]
        del times[0]
        if not times:
            del self._times[key]

    def offer(self, key: str) -> None:
        self.keys[0] = key
        self._fill(0, key)
        self._array[0, RANK] = -1

    def insert(self, key: str) -> None:
        row = self._rows[key] = len(self.keys)
        if row == len(self._array):
            self._array = np.concatenate([self._array, np.zeros_like(self._array)])
        self.keys.append(key)
        self._fill(row, key)

    def remove(self, key: str) -> None:
        """The last resident takes the row that `key` leaves."""
        row, last = self._rows.pop(key), self.keys.pop()
        if last != key:
            self._array[row] = self._array[len(self.keys)]
            self.keys[row], self._rows[last] = last, row

    def _fill(self, row: int, key: str) -> None:
        times = self._times.get(key, ())
        facts = [0.0] * (RANK + 1)
        for time in times:
            facts[COUNTS + (self.clock - time) // self._group] += 1
            facts[LAST] = time
        facts[RANK] = len(times) * RANK_PER_REQUEST + facts[LAST]
        self._array[row] = facts
