"""The objects that a periodic policy chooses among (MacoCache, section VII)."""

from __future__ import annotations

from itertools import repeat

import numpy as np

DECAY = 0.95  # of an object's activity, each period


class ActiveSet:
    """A fixed number of slots. An object that is in demand takes the slot of a less active one."""

    def __init__(self, slots: int) -> None:
        self.keys = [""] * slots  # "" in a slot that was never used
        self.sizes = np.full(slots, np.inf)  # so that an unused slot fits in no cache
        self.since = np.zeros(slots, np.int64)  # the period in which each slot got its object
        self._activity = np.zeros(slots)
        self._slots: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.keys)

    def slots_of(self, keys: list[str]) -> np.ndarray:
        """An object that is not active gets the number after the last slot."""
        return np.fromiter(map(self._slots.get, keys, repeat(len(self))), np.intp, len(keys))

    def refresh(
        self, keys: list[str], slots: np.ndarray, sizes: np.ndarray, demand: np.ndarray, period: int
    ) -> bool:
        """Count a period's demand, in which a key may stand several times. True if a slot changed object."""
        totals = np.bincount(slots, demand, len(self.keys) + 1)
        self._activity = DECAY * self._activity + totals[:-1]
        if not totals[-1]:
            return False
        outside: dict[str, list[float]] = {}
        rows = np.flatnonzero((slots == len(self)) & (demand > 0))
        for row, size, count in zip(rows.tolist(), sizes[rows].tolist(), demand[rows].tolist()):
            outside.setdefault(keys[row], [0.0, size])[0] += count
        newcomers = sorted(outside.items(), key=lambda item: -item[1][0])
        has_changed = False
        for slot, (key, (activity, size)) in zip(self._activity.argsort(kind="stable").tolist(), newcomers):
            if activity <= self._activity[slot]:
                break
            self._slots.pop(self.keys[slot], None)
            self._slots[key] = slot
            self.keys[slot], self.sizes[slot], self.since[slot] = key, size, period
            self._activity[slot] = activity
            has_changed = True
        return has_changed
