"""Greedy-Dual-Size-Frequency (Cherkasova, 1998)."""

from __future__ import annotations

from heapq import heappop, heappush, heapreplace
from itertools import count
from typing import Any, Tuple

from agent_node.policy import Node, Policy

HeapItem = Tuple[float, int, str, int]  # priority, tick, key, requests


class Gdsf(Policy):
    """Evicts the object with the fewest requests for its size, counted from a floor that rises with age."""

    name = "gdsf"

    def __init__(self, node: Node, options: Any) -> None:
        super().__init__(node, options)
        self.floor = 0.0
        self.ticks = count()
        self.entries: dict[str, HeapItem] = {}
        # A hit only raises a priority, so the heap can keep an old entry until that reaches the top.
        self.heap: list[HeapItem] = []

    def on_insert(self, key: str, size: int) -> None:
        self._rate(key, size, 1)
        heappush(self.heap, self.entries[key])

    def on_hit(self, key: str, size: int) -> None:
        self._rate(key, size, self.entries[key][3] + 1)

    def on_remove(self, key: str, size: int) -> None:
        del self.entries[key]
        if len(self.heap) > 2 * len(self.entries) + 64:
            self.heap = sorted(self.entries.values())

    def admit(self, key: str, size: int) -> bool:
        """Refuses an object that would itself be among the victims."""
        shortfall, priority = self.node.used + size - self.node.capacity, self.floor + 1 / (size or 1)
        victims: dict[str, HeapItem] = {}
        while shortfall > 0 and self._lowest()[0] <= priority:
            entry = heappop(self.heap)
            if entry[2] not in victims:
                victims[entry[2]] = entry
                shortfall -= self.node.contents[entry[2]]
        for entry in victims.values():
            heappush(self.heap, entry)
        return shortfall <= 0

    def victim(self) -> str:
        self.floor, _, key, _ = self._lowest()
        return key

    def _lowest(self) -> HeapItem:
        while (current := self.entries.get(self.heap[0][2])) is not self.heap[0]:
            if current is None:
                heappop(self.heap)
            else:
                heapreplace(self.heap, current)
        return current

    def _rate(self, key: str, size: int, requests: int) -> None:
        self.entries[key] = (self.floor + requests / (size or 1), next(self.ticks), key, requests)
