"""Residents in the order of one of their numbers, so that an eviction need not look at them all."""

from __future__ import annotations

from heapq import heapify, heappop, heappush
from typing import List

# What a node knows of an object (Table 1 of MAAC's paper). The counts in each window follow LAST.
Facts = List[int]
FILLED, SIZE, COUNT, LAST = range(4)


class Ranking:
    """By `sign` × `column`, and among equals the least recent first.

    A request only ever raises an object's rank, so its entry in the heap is mended when it comes to the top.
    """

    def __init__(self, residents: dict[str, Facts], column: int, sign: int = 1) -> None:
        self._residents, self._column, self._sign = residents, column, sign
        self._heap: list[tuple[int, int, str]] = []

    def add(self, key: str) -> None:
        heappush(self._heap, self._entry(key, self._residents[key]))
        if len(self._heap) > 2 * len(self._residents) + 64:  # most entries are of objects that have left
            self._heap = [self._entry(*resident) for resident in self._residents.items()]
            heapify(self._heap)

    def lowest(self, shortfall: int, below: tuple[int, int]) -> tuple[list[str], int]:
        """The lowest residents under the rank `below`, until they free `shortfall`; and what is short."""
        heap, residents = self._heap, self._residents
        taken: list[tuple[int, int, str]] = []
        while shortfall > 0 and heap and heap[0] < below:
            entry = heappop(heap)
            facts = residents.get(entry[2])
            if facts is None or (taken and entry == taken[-1]):
                continue
            if entry[1] == facts[LAST] and entry[0] == self._sign * facts[self._column]:
                taken.append(entry)
                shortfall -= facts[SIZE]
            else:
                heappush(heap, self._entry(entry[2], facts))
        for entry in taken:  # the caller may spare them
            heappush(heap, entry)
        return [entry[2] for entry in taken], shortfall

    def rank(self, facts: Facts) -> tuple[int, int]:
        return self._sign * facts[self._column], facts[LAST]

    def _entry(self, key: str, facts: Facts) -> tuple[int, int, str]:
        return self._sign * facts[self._column], facts[LAST], key
