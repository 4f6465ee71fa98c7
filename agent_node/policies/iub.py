"""The informed baseline of the DMRE paper."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left, bisect_right
from typing import Any

import numpy as np

from agent_node.cluster import ORIGIN
from agent_node.policy import Node, PlanningPolicy

NEXT_USE, SAVING, VALID_UNTIL = range(3)  # the columns of a copy's prospects


def _plain(kind: str, values: np.ndarray) -> array:
    """As compact as numpy's array, and faster to search for one value."""
    return array(kind, values.astype(kind).tobytes())


class FutureRequests:
    """Where in the workload each object is requested, at some of the nodes."""

    def __init__(self, future: Any, nodes: list[int]) -> None:
        self._length = len(future.objects)
        positions = np.flatnonzero(np.isin(future.homes, nodes))
        self._marks = _plain(
            "q", np.sort(future.objects[positions].astype(np.int64) * self._length + positions)
        )

    def next_after(self, position: int, number: int) -> float:
        first = number * self._length
        place = bisect_right(self._marks, first + position)
        if place == len(self._marks) or self._marks[place] >= first + self._length:
            return math.inf
        return self._marks[place] - first


class Iub(PlanningPolicy):
    """Knows every request to come: keeps the copies whose next use saves most for the wait until it."""

    name = "iub"
    clairvoyant = True
    only_route = "neighbours"

    def __init__(self, node: Node, options: Any) -> None:
        super().__init__(node, options)
        self._position = -1  # in the workload, of the request in hand
        self._turn = 0  # among this node's requests, the first that is still to come
        self._keys: list[str] = []  # the residents, in the order of their rows
        self._rows: dict[str, int] = {}
        self._prospects = np.zeros((16, 3))

    def foresee(self, future: Any) -> None:
        me = self.node.index
        self._future = future
        self._own = np.flatnonzero(future.homes == me)
        self._own_times = _plain("d", future.times[self._own])
        self._here = FutureRequests(future, [me])
        self._near = FutureRequests(future, [me, *self.node.cluster.readers[me]])

    def on_hit(self, key: str, size: int) -> None:
        """Finds the request in the workload: the earlier ones may have failed, or be under way."""
        number, objects = self._future.object_of(key), self._future.objects
        first = max(self._turn, bisect_left(self._own_times, self.node.now))
        end = bisect_right(self._own_times, self.node.now)
        turn = next((n for n in range(first, end) if objects[self._own[n]] == number), max(end - 1, 0))
        self._turn, self._position = turn + 1, int(self._own[turn])

    def on_miss(self, key: str, size: int, source: int) -> None:
        self.on_hit(key, size)

    def on_insert(self, key: str, size: int) -> None:
        if len(self._keys) == len(self._prospects):
            self._prospects = np.concatenate([self._prospects, self._prospects])
        self._rows[key] = len(self._keys)
        self._prospects[len(self._keys)] = self._prospect(key)
        self._keys.append(key)

    def on_remove(self, key: str, size: int) -> None:
        row, last = self._rows.pop(key), self._keys.pop()
        if last != key:
            self._keys[row], self._rows[last] = last, row
            self._prospects[row] = self._prospects[len(self._keys)]

    def plan(self, key: str, size: int, shortfall: int) -> list[str] | None:
        offered = self._rate(self._prospect(key))
        if offered <= 0:
            return None
        prospects = self._prospects[: len(self._keys)]
        for row in (prospects[:, VALID_UNTIL] <= self._position).nonzero()[0].tolist():
            prospects[row] = self._prospect(self._keys[row])
        rates, victims = prospects[:, SAVING] / np.maximum(prospects[:, NEXT_USE] - self._position, 1), []
        while shortfall > 0:
            row = int(rates.argmin())
            if rates[row] >= offered:
                return None
            prospects[row] = prospect = self._prospect(self._keys[row])  # it may have become the last copy
            rates[row] = rate = self._rate(prospect)
            if rate < offered and rate == rates[rates.argmin()]:
                victims.append(self._keys[row])
                shortfall -= self.node.contents[victims[-1]]
                rates[row] = math.inf
        return victims

    def _rate(self, prospect: tuple[float, float, float]) -> float:
        return prospect[SAVING] / max(prospect[NEXT_USE] - self._position, 1)

    def _prospect(self, key: str) -> tuple[float, float, float]:
        """A second copy serves only this node; the only copy serves its neighbours too."""
        me, cost, number = self.node.index, self.node.cluster.links.cost.between, self._future.object_of(key)
        anywhere, holders = self._near.next_after(self._position, number), self.node.holders(key)
        if anywhere == math.inf:
            return anywhere, 0.0, anywhere
        if holders:
            return self._here.next_after(self._position, number), cost(me, holders[0]), anywhere
        home = self._future.homes[int(anywhere)]
        return anywhere, cost(home, ORIGIN) - cost(home, me), anywhere
