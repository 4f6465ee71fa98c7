"""Who watches what in a video workload."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from agent_node.player import Player


@dataclass(frozen=True, eq=False)
class Viewing:
    """Each array has an entry a request, which is for one segment. Viewers are numbered as they arrive."""

    viewer: np.ndarray  # int32
    video: np.ndarray  # int32
    seconds: np.ndarray  # float64: for how long the segment plays
    completes: np.ndarray  # int8: SEGMENT, STRETCH or VIEWING, as in `agent_node.player`
    startup: float
    buffer: float

    def at_speed(self, speed: float) -> "Viewing":
        """In seconds of a run that plays it `speed` times as fast."""
        return replace(
            self, seconds=self.seconds / speed, startup=self.startup / speed, buffer=self.buffer / speed
        )

    def player(self, arrival: float) -> Player:
        return Player(arrival, self.startup, self.buffer)

    def requests_by_viewer(self) -> Iterator[np.ndarray]:
        order = np.argsort(self.viewer, kind="stable")
        return (
            order[start:end] for start, end in pairwise([0, *np.cumsum(np.bincount(self.viewer)).tolist()])
        )

    def parts(self, numbers: np.ndarray) -> Iterator[tuple[int, float, int]]:
        """Each request's number, with what a player must be told of it."""
        return zip(
            numbers.tolist(), self.seconds[numbers].tolist(), self.completes[numbers].tolist(), strict=True
        )
