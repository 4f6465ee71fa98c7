"""Puts a node's uptime on the campaign's timeline, from readings of both clocks at once."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

KNOT_SECONDS = 600.0  # between two knots, while the clocks agree
REFINING_SECONDS = 60.0  # in which a quicker round trip improves on a knot
TOLERANCE = 0.01


class Reading(NamedTuple):
    uptime: float
    offset: float  # the campaign's time less the uptime
    error: float  # at most: half the round trip


@dataclass
class Boot:
    """One life of a node's kernel. Clocks drift, so the offset is interpolated between knots."""

    knots: list[Reading] = field(default_factory=list)
    # The node's own, for a boot that began and ended out of contact.
    least_offset: float = 0.0
    estimate: float = 0.0
    first: float = 1e12  # the uptimes of its entries
    last: float = 0.0

    @property
    def offset(self) -> float:
        return self.knots[-1].offset if self.knots else self.estimate

    def add(self, reading: Reading) -> None:
        if not self.knots:
            self.knots.append(reading)
            return
        knot = self.knots[-1]
        age, miss = reading.uptime - knot.uptime, abs(reading.offset - knot.offset)
        if age < REFINING_SECONDS and reading.error < knot.error / 2 and miss <= knot.error + reading.error:
            self.knots[-1] = reading
        elif age > KNOT_SECONDS or (age > 0 and miss > reading.error + TOLERANCE):
            # A slow round trip says little, so the offset moves no further than it must.
            low, high = reading.offset - reading.error, reading.offset + reading.error
            offset = min(max(knot.offset, low), high)
            self.knots.append(Reading(reading.uptime, offset, reading.error + abs(offset - reading.offset)))

    def times(self, uptimes: np.ndarray) -> np.ndarray:
        if not self.knots:
            return uptimes + self.estimate
        at, offsets, _ = np.array(self.knots).T
        offsets = np.maximum.accumulate(at + offsets) - at  # time never runs backwards
        return uptimes + np.interp(uptimes, at, offsets)

    def time(self, uptime: float) -> float:
        is_latest = not self.knots or uptime >= self.knots[-1].uptime
        return uptime + self.offset if is_latest else float(self.times(np.array([uptime]))[0])


def place_unread(boots: list[Boot]) -> None:
    """Moves the estimates of one node's boots without a reading to where they fit between the others."""
    boots = sorted((boot for boot in boots if boot.first <= boot.last), key=lambda boot: boot.least_offset)
    before = float("inf")
    for boot in reversed(boots):
        if not boot.knots:
            boot.estimate = min(boot.estimate, before - boot.last)
        before = boot.time(boot.first)
    after = float("-inf")
    for boot in boots:
        if not boot.knots:
            boot.estimate = max(boot.estimate, after - boot.first)
        after = boot.time(boot.last)
