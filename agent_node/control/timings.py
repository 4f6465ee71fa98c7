"""Percentiles of durations over a run of any length, in bounded memory."""

from __future__ import annotations

import math
import time
from collections import Counter
from typing import Callable, TypeVar

Argument = TypeVar("Argument")
Result = TypeVar("Result")
_BUCKETS_PER_E = 100  # so a percentile is within half a percent


class Timings:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._counts[round(math.log(max(seconds, 1e-9)) * _BUCKETS_PER_E)] += 1

    def timed(self, function: Callable[[Argument], Result]) -> Callable[[Argument], Result]:
        def call(argument: Argument) -> Result:
            began = time.perf_counter()
            result = function(argument)
            self.add(time.perf_counter() - began)
            return result

        return call

    def microseconds(self) -> dict[str, float] | None:
        return {"p50": self._percentile(0.5), "p99": self._percentile(0.99)} if self._counts else None

    def _percentile(self, share: float) -> float:
        remaining = share * sum(self._counts.values())
        for bucket in sorted(self._counts):
            remaining -= self._counts[bucket]
            if remaining <= 0:
                break
        return round(math.exp(bucket / _BUCKETS_PER_E) * 1e6, 1)
