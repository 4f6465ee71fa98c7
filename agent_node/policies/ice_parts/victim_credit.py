"""A repair of ICE's reward: an object that is added pays for the victims that make room."""

from __future__ import annotations

from collections import deque
from typing import Iterator, NamedTuple

PRICE_MEMORY = 0.99  # what is left of the earlier additions' weight in the price, after one more


class Decision(NamedTuple):
    due: int
    key: str
    state: list[float]
    action: int
    moves: list[tuple[str, int, float]]  # a key, the bytes that came or (below 0) left, its earnings so far


class VictimCredit:
    """Adding gains what the object earns in the next `horizon` requests, less the price of its bytes.

    Deleting gains the opposite. The price is what recent victims would have earned, for each byte added.
    An addition is not charged its own victims, since the room that they leave also serves later ones.
    """

    def __init__(self, horizon: int) -> None:
        self._horizon = horizon
        self._open: deque[Decision] = deque()
        # Only of objects that an open decision moved, so that memory is bounded.
        self._earnings: dict[str, float] = {}
        self._watchers: dict[str, int] = {}
        self._lost = self._added = 0.0

    def requested(self, key: str, worth: float) -> None:
        if key in self._earnings:
            self._earnings[key] += worth

    def decided(self, clock: int, key: str, state: list[float], action: int) -> None:
        self._open.append(Decision(clock + self._horizon, key, state, action, []))

    def moved(self, key: str, change: int) -> None:
        """The latest decision changed the bytes held of `key`."""
        if self._open:
            self._open[-1].moves.append((key, change, self._earnings.setdefault(key, 0.0)))
            self._watchers[key] = self._watchers.get(key, 0) + 1

    def settle(self, clock: int) -> Iterator[tuple[list[float], int, float]]:
        """The state, action and reward of each decision whose horizon has passed."""
        while self._open and self._open[0].due <= clock:
            decision = self._open.popleft()
            yield decision.state, decision.action, self._reward(decision)

    def _reward(self, decision: Decision) -> float:
        gain, own_change = 0.0, 0
        for key, change, before in decision.moves:
            earned = self._earnings[key] - before
            self._watchers[key] -= 1
            if not self._watchers[key]:
                del self._watchers[key], self._earnings[key]
            if key == decision.key:
                gain, own_change = earned if change > 0 else -earned, change
            elif change < 0:
                self._lost += earned
        if own_change > 0:
            self._lost, self._added = self._lost * PRICE_MEMORY, (self._added + own_change) * PRICE_MEMORY
        return gain - own_change * self._lost / self._added if self._added else gain
