"""A workload as the requests that each node is told to issue."""

from collections.abc import Iterator

import numpy as np

from agent_node.control.replay import ScheduledRequest, pack_schedule
from orchestrator.workloads.workload import Workload

# Small enough that unpacking one does not make a slow board's requests late.
PART_REQUESTS = 2000


class Schedule:
    def __init__(self, workload: Workload, due: np.ndarray | None, checksums: dict[int, int] | None) -> None:
        self.workload = workload
        self.due = due
        self._checksums = checksums

    def requests(self, numbers: np.ndarray) -> list[ScheduledRequest]:
        objects, unknown = self.workload.objects[numbers], [None] * len(numbers)
        checksums = self._checksums
        columns = (
            numbers.tolist(),
            self.workload.keys(objects),
            unknown if checksums is None else self.workload.sizes[objects].tolist(),
            unknown if checksums is None else [checksums[number] for number in objects.tolist()],
            self.workload.times[numbers].tolist(),
            unknown if self.due is None else self.due[numbers].tolist(),
        )
        return list(map(ScheduledRequest._make, zip(*columns, strict=True)))

    def in_order(self) -> Iterator[tuple[int, ScheduledRequest]]:
        """Every request with its home node."""
        for start in range(0, len(self.workload), PART_REQUESTS):
            numbers = np.arange(start, min(start + PART_REQUESTS, len(self.workload)))
            yield from zip(self.workload.homes[numbers].tolist(), self.requests(numbers), strict=True)

    def parts(self, node: int, first: int) -> list[bytes]:
        """One node's requests from number `first` on, packed."""
        numbers = first + np.flatnonzero(self.workload.homes[first:] == node)
        starts = range(0, len(numbers), PART_REQUESTS)
        return [pack_schedule(self.requests(numbers[start : start + PART_REQUESTS])) for start in starts]
