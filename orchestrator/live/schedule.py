"""A workload as the requests that each node is told to issue."""

from collections.abc import Iterator

import numpy as np

from agent_node.control.replay import Part, ScheduledRequest, pack_schedule
from orchestrator.live.asking import DetailedRows, WholeObjects
from orchestrator.live.catalogue import Catalogue
from orchestrator.live.shortfalls import replay_shortfalls
from orchestrator.runs.pacing import due_times, responses_of, viewing_at
from orchestrator.runs.run import Run
from orchestrator.workloads.workload import Workload

# Small enough that unpacking one does not make a slow board's requests late.
PART_REQUESTS = 2000


class Schedule:
    def __init__(self, run: Run, workload: Workload, catalogue: Catalogue) -> None:
        """Puts the workload's files at the origin, if that is a generated one."""
        self.workload = workload
        self.due = due_times(run.playbook.pace, workload)
        self.firsts, self._later = responses_of(workload)
        self.shortfalls: list[str] = []
        self.sliced: list[str] = []  # paths
        self._viewing = viewing_at(run.playbook.pace, workload)
        self._asking: DetailedRows | WholeObjects
        if workload.details:
            self._asking = DetailedRows(workload, catalogue, run.inventory.origin.slice)
            self.shortfalls = replay_shortfalls(workload, self._asking.resized)
            self.sliced = self._asking.sliced_paths()
        else:
            self._asking = WholeObjects(workload, catalogue)

    def in_order(self) -> Iterator[tuple[int, ScheduledRequest]]:
        """Every row by itself, with its home node."""
        for start in range(0, len(self.workload), PART_REQUESTS):
            rows = np.arange(start, min(start + PART_REQUESTS, len(self.workload)))
            yield from zip(self.workload.homes[rows].tolist(), self._rows(rows), strict=True)

    def parts(self, node: int, first: int) -> list[bytes]:
        """One node's requests from row `first` on, packed."""
        numbers = np.flatnonzero((self.workload.homes[self.firsts] == node) & (self.firsts >= first))
        starts = range(0, len(numbers), PART_REQUESTS)
        return [pack_schedule(self._requests(numbers[start : start + PART_REQUESTS])) for start in starts]

    def _requests(self, numbers: np.ndarray) -> list[ScheduledRequest]:
        """Each with the later slices of its response, and its part in a viewing."""
        requests = self._rows(self.firsts[numbers])
        for place, request in enumerate(requests):
            if later := self._later.get(request.number):
                requests[place] = request._replace(later=self._rows(np.array(later)))
        if viewing := self._viewing:
            columns = viewing.viewer[numbers], viewing.seconds[numbers], viewing.completes[numbers]
            for place, part in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
                requests[place] = requests[place]._replace(part=Part(viewing.startup, viewing.buffer, *part))
        return requests

    def _rows(self, rows: np.ndarray) -> list[ScheduledRequest]:
        times = self.workload.times[rows].tolist()
        dues = [None] * len(rows) if self.due is None else self.due[rows].tolist()
        return [
            ScheduledRequest(row, ask.key, ask.size, ask.crc32, time, due, ask.manner)
            for row, ask, time, due in zip(rows.tolist(), self._asking.asks(rows), times, dues, strict=True)
        ]
