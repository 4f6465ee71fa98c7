"""What a MAAC node knows of each object (Table 1 of its paper), and the six ways to rank them."""

from __future__ import annotations

from collections import OrderedDict, deque
from itertools import chain
from operator import itemgetter

import numpy as np

from agent_node.policies.maac_parts.ranking import COUNT, LAST, SIZE, Facts, Ranking

SHORT, MEDIUM, LONG = range(LAST + 1, LAST + 4)
WINDOWS = {"last-10": (SHORT, 10), "last-50": (MEDIUM, 50), "last-100": (LONG, 100)}  # eq. 6-8
EVICTION_KEYS = ("size", "count", "interval", *WINDOWS)
FEATURES = 7
REMEMBERED = 50_000  # objects that are not held
_MOST_SUMMARISED = 1024  # a larger cache is described by an even sample of its residents


class MaacFeatures:
    """Time is counted in this node's requests."""

    def __init__(self) -> None:
        self.clock = 0
        self._bytes = 0
        self._residents: dict[str, Facts] = {}
        self._absent: OrderedDict[str, Facts] = OrderedDict()
        self._keys: list[str] = []  # of the residents, to sample from
        self._rows: dict[str, int] = {}  # in `_keys`
        self._recent: deque[Facts] = deque([[0] * FEATURES] * 100, maxlen=100)  # newest first
        self._rankings = {
            "size": Ranking(self._residents, SIZE, -1),
            "count": Ranking(self._residents, COUNT),
            "interval": Ranking(self._residents, LAST),
        }

    def facts(self, key: str, size: int) -> Facts:
        facts = self._residents.get(key)
        if facts is None:
            facts = self._absent.pop(key, None) or [1, size, 0, 0, 0, 0, 0]
            facts[SIZE] = size
            self._remember(key, facts)
        return facts

    def count(self, key: str, size: int) -> None:
        facts, recent = self.facts(key, size), self._recent
        self._bytes += size
        self.clock = facts[LAST] = self.clock + 1
        facts[COUNT] += 1
        facts[SHORT] += 1
        facts[MEDIUM] += 1
        facts[LONG] += 1
        recent[9][SHORT] -= 1
        recent[49][MEDIUM] -= 1
        recent[99][LONG] -= 1
        recent.appendleft(facts)

    def rate(self, key: str, size: int) -> float:
        """Its share of requests. The first does not count: most objects that are seen once never return."""
        return max(self.facts(key, size)[COUNT] - 1, 0) / max(self.clock, 100)

    def insert(self, key: str, size: int) -> None:
        self._residents[key] = self.facts(key, size)
        del self._absent[key]
        self._rows[key] = len(self._keys)
        self._keys.append(key)
        for ranking in self._rankings.values():
            ranking.add(key)

    def remove(self, key: str) -> None:
        self._remember(key, self._residents.pop(key))
        row, last = self._rows.pop(key), self._keys.pop()
        if last != key:
            self._keys[row], self._rows[last] = last, row

    def state(self, key: str, size: int, slots: int) -> np.ndarray:
        """Seven features for the request, then for each slot, the most requested first.

        Where residents outnumber the slots, a slot holds the means of a run of them.
        """
        stride = (len(self._keys) + 1) // _MOST_SUMMARISED + 1
        rows = [self._residents[held] for held in self._keys[-stride::-stride]]
        rows.sort(key=itemgetter(COUNT), reverse=True)
        numbers = chain(self.facts(key, size), *rows)
        objects = np.fromiter(numbers, float, FEATURES * (len(rows) + 1)).reshape(-1, FEATURES)
        if len(rows) > slots:
            # Not with numpy: its 32-bit build 1.24 divides an array by a number wrongly under AVX-512.
            objects = np.add.reduceat(objects, [0] + [1 + slot * len(rows) // slots for slot in range(slots)])
            objects[:, 1:] /= objects[:, :1]
            objects[1:, 0] *= stride
        objects[:, SIZE] *= (self.clock + 1) / (self._bytes + size + 1)  # in mean request sizes
        objects[:, COUNT] *= 100 / max(self.clock, 100)  # a rate, so that it does not grow for ever
        objects[:, LAST] = self.clock - objects[:, LAST]
        state = np.zeros((slots + 1) * FEATURES, np.float16)
        state[: objects.size] = np.log1p(objects.ravel()) * 0.25
        return state

    def victims(self, eviction_key: str, key: str, size: int, shortfall: int) -> list[str] | None:
        """Rank the newcomer with the residents. None if it would go before they had made room."""
        newcomer = self._absent.get(key) or self.facts(key, size)
        if eviction_key in WINDOWS:
            victims, shortfall = self._least_in_window(*WINDOWS[eviction_key], newcomer, shortfall)
        else:
            ranking = self._rankings[eviction_key]
            victims, shortfall = ranking.lowest(shortfall, ranking.rank(newcomer))
        return None if shortfall > 0 else victims

    def _least_in_window(
        self, column: int, window: int, newcomer: Facts, shortfall: int
    ) -> tuple[list[str], int]:
        """Those with no request in the window go first, by age. No more than `window` others are left."""
        begin = min(max(self.clock - window, 0) + 1, newcomer[LAST])
        victims, shortfall = self._rankings["interval"].lowest(shortfall, (begin, 0))
        if shortfall > 0:
            limit = newcomer[column], newcomer[LAST]
            ranked = [(f[column], f[LAST], key, f[SIZE]) for key, f in self._residents.items() if f[column]]
            for entry in sorted(ranked):
                if shortfall <= 0 or entry > limit:
                    break
                victims.append(entry[2])
                shortfall -= entry[3]
        return victims, shortfall

    def _remember(self, key: str, facts: Facts) -> None:
        self._absent[key] = facts
        if len(self._absent) > REMEMBERED:
            self._absent.popitem(last=False)
