"""Who watches what in a video workload."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from agent_node.player import Player


@dataclass(frozen=True, eq=False)
class Viewing:
    """Each array has an entry a row. Viewers are numbered in order of arrival."""

    viewer: np.ndarray  # int32
    video: np.ndarray  # int32
    seconds: np.ndarray  # float64: for how long the row's segment plays
    completes: np.ndarray  # int8: NOTHING, SEGMENT, STRETCH or VIEWING, as in `agent_node.player`
    startup: float
    buffer: float

    def __getitem__(self, rows: slice | np.ndarray) -> "Viewing":
        columns = ("viewer", "video", "seconds", "completes")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def at_speed(self, speed: float) -> "Viewing":
        """In seconds of a run that plays it `speed` times as fast."""
        return replace(
            self, seconds=self.seconds / speed, startup=self.startup / speed, buffer=self.buffer / speed
        )

    def player(self, arrival: float) -> Player:
        return Player(arrival, self.startup, self.buffer)

    def rows_by_viewer(self) -> Iterator[np.ndarray]:
        order = np.argsort(self.viewer, kind="stable")
        ends = np.cumsum(np.bincount(self.viewer)).tolist()
        return (order[start:end] for start, end in zip([0, *ends], ends, strict=False))

    def parts(self, rows: np.ndarray) -> Iterator[tuple[int, float, int]]:
        """Each row's number, with what a player must be told of it."""
        return zip(rows.tolist(), self.seconds[rows].tolist(), self.completes[rows].tolist(), strict=True)
