"""Which held objects to value next, and which of the valued ones should make room for a newcomer."""

from __future__ import annotations

from collections import OrderedDict, deque
from itertools import islice
from typing import Mapping

LARGE_SHARE = 1 / 64  # of the cache. Larger objects are few, and are valued at every review
TURN = 48  # smaller objects that have their turn in each review
CARRIED = 24  # the cheapest of the last review, and as many of the newest, are valued again
MANY_VICTIMS, CANDIDATES_A_VICTIM, LONGEST_TURN = 6, 8, 512
MARGIN = 0.9  # a newcomer must be worth this share of its dearest victim, as the others are cheaper
OVERSHOOT = 4  # a victim over this many times the shortfall is spared where smaller ones lose less


class Shortlist:
    def __init__(self, capacity: int, sizes: Mapping[str, int]) -> None:
        """`sizes` is a live view of the cache's contents."""
        self.worth: dict[str, float] = {}  # cheapest first
        self._capacity = capacity
        self._sizes = sizes
        self._large: dict[str, None] = {}
        self._small: OrderedDict[str, None] = OrderedDict()
        self._newest: deque[str] = deque(maxlen=CARRIED)

    def add(self, key: str, size: int) -> None:
        (self._large if size >= LARGE_SHARE * self._capacity else self._small)[key] = None
        self._newest.append(key)

    def remove(self, key: str) -> None:
        self._large.pop(key, None)
        self._small.pop(key, None)
        self.worth.pop(key, None)

    @property
    def least_worth(self) -> float:
        return next(iter(self.worth.values()))

    def is_too_short_for(self, shortfall: int) -> bool:
        """Whether so many objects must leave that they deserve a review of their own."""
        return shortfall * len(self._sizes) > MANY_VICTIMS * self._capacity

    def due(self, shortfall: int = 0) -> list[str]:
        """The keys to value now: a bounded number, however many the cache holds."""
        for_victims = CANDIDATES_A_VICTIM * shortfall * len(self._sizes) // self._capacity
        length = min(max(for_victims, TURN), LONGEST_TURN)
        if len(self._small) <= length + CARRIED:
            return [*self._large, *self._small]
        turn = list(islice(self._small, length))
        for key in turn:
            self._small.move_to_end(key)
        newest = [key for key in self._newest if key in self._sizes]
        self._newest.clear()
        return list(dict.fromkeys([*self._large, *turn, *islice(self.worth, CARRIED), *newest]))

    def victims(self, shortfall: int, worth: float) -> list[str] | None:
        """Who leaves for a newcomer, or None to refuse it. They free less only if the list runs out."""
        cheapest, least = next(iter(self.worth.items()), ("", worth))
        if least >= worth:
            return None
        if shortfall <= self._sizes[cheapest] <= OVERSHOOT * shortfall:
            return [cheapest]
        victims = self._cheapest(shortfall, self._capacity, float("inf"))
        if any(self._sizes[key] > OVERSHOOT * shortfall for key in victims):
            smaller = self._cheapest(shortfall, OVERSHOOT * shortfall, worth)
            if sum(map(self._sizes.__getitem__, smaller)) >= shortfall:
                victims = min(victims, smaller, key=self._loss)
        return victims if all(MARGIN * self.worth[key] < worth for key in victims) else None

    def _cheapest(self, shortfall: int, largest: int, dearest: float) -> list[str]:
        taken, spare = [], -shortfall
        for key, worth in self.worth.items():
            if spare >= 0 or worth >= dearest:
                break
            if self._sizes[key] <= largest:
                taken.append(key)
                spare += self._sizes[key]
        needed = []
        for key in reversed(taken):  # the last may have freed enough for earlier ones to stay
            if self._sizes[key] <= spare:
                spare -= self._sizes[key]
            else:
                needed.append(key)
        return needed

    def _loss(self, victims: list[str]) -> float:
        return sum(self.worth[key] * self._sizes[key] for key in victims)
