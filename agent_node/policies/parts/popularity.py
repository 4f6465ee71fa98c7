"""An estimate of each object's share of the requests, in bounded memory."""

from __future__ import annotations

from operator import itemgetter
from typing import Iterable


class Popularity:
    def __init__(self, tracked: int, half_life: int) -> None:
        self._tracked = tracked
        self._growth = 2 ** (1 / half_life)
        self._counts: dict[str, float] = {}
        self._weight = 1.0  # of the next request. It grows, so that old counts need not shrink
        self._total = 0.0

    def __len__(self) -> int:
        return len(self._counts)

    def count(self, keys: Iterable[str]) -> None:
        counts, weight, total = self._counts, self._weight, self._total
        for key in keys:
            counts[key] = counts.get(key, 0.0) + weight
            total += weight
            weight *= self._growth
            if len(counts) > self._tracked or weight > 1e100:
                counts, weight, total = self._compacted(weight), 1.0, total / weight
        self._weight, self._total = weight, total

    def share(self, key: str) -> float:
        """An object that is not tracked counts as requested once."""
        return self._counts.get(key, self._weight) / (self._total or self._weight)

    def _compacted(self, weight: float) -> dict[str, float]:
        ranked = sorted(self._counts.items(), key=itemgetter(1), reverse=True)
        self._counts = {key: count / weight for key, count in ranked[: self._tracked * 3 // 4]}
        return self._counts
