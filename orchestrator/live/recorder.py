"""Writes the nodes' records into the run's log, each exactly once."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from agent_node.cluster import FAILED
from agent_node.control.messages import Status
from agent_node.control.records import RecordBatch, RequestRecord
from agent_node.metrics import NodeMetrics
from agent_node.served import CONTINUES
from orchestrator.runs.run_log import Failure, NodeLog, Prefetch, RunLog, SensorReading

LATE_SECONDS = 0.05


@dataclass
class SeenNumbers:
    """A set of the numbers from 0 up, which stays small while they come nearly in order."""

    all_below: int = 0
    ahead: set[int] = field(default_factory=set)

    def add(self, number: int) -> bool:
        """False if it was there already."""
        if number < self.all_below or number in self.ahead:
            return False
        self.ahead.add(number)
        while self.all_below in self.ahead:
            self.ahead.remove(self.all_below)
            self.all_below += 1
        return True


class Recorder:
    def __init__(self, log: RunLog, names: list[str]) -> None:
        self.log = log
        self.done = self.later_slices = 0  # rows, and those of them that are no request
        self.late = [0] * len(names)  # open-loop requests that each node could not issue on time
        self.latest = [-1] * len(names)  # each node's furthest request
        self.policy_failure: str | None = None
        self._names = names
        self._started = log.started = np.full(len(log.workload), np.nan)
        self._seen: defaultdict[tuple[int, str], SeenNumbers] = defaultdict(SeenNumbers)
        self._metrics: list[dict[str, NodeMetrics]] = [{} for _ in names]  # by boot
        log.nodes = {name: NodeLog() for name in names}

    def add_batch(self, node: int, batch: RecordBatch) -> None:
        if not self._seen[node, batch.boot].add(batch.number):
            return
        records = batch.records
        for record in records.requests:
            self.add_request(node, record)
        self.log.prefetches += [Prefetch(p.request, node, p.source, p.size) for p in records.prefetches]
        self.log.sensors += [SensorReading(each.seconds, node, each.values) for each in records.sensors]
        for details in records.failures:
            self.blame(node, details)

    def add_request(self, node: int, record: RequestRecord) -> None:
        log, number = self.log, record.number
        if not np.isnan(self._started[number]):
            return
        self._started[number] = record.started
        self.latest[node] = max(self.latest[node], number)
        self.late[node] += record.lateness > LATE_SECONDS
        if record.error or record.outcome == FAILED:
            log.errors[number] = Failure(record.error or "failed", record.wrong_bytes)
            self._count(node, number, FAILED)
        else:
            log.outcome[number], log.via[number], log.shared[number] = (
                record.outcome,
                record.via,
                record.shared,
            )
            log.latency[number] = record.latency
            log.marks[number] |= record.marks
            self._count(node, number, record.outcome)

    def add_status(self, node: int, status: Status) -> None:
        boots, own = self._metrics[node], self.log.nodes[self._names[node]]
        boots[status.boot] = status.metrics
        own.metrics, own.restarts = reduce(NodeMetrics.followed_by, boots.values()), len(boots) - 1

    def blame(self, node: int, details: str) -> None:
        where = f"the policy failed on node {self._names[node]}"
        self.policy_failure = self.policy_failure or f"{where}:\n{details.rstrip()}"

    def close(self) -> None:
        """A request that no node answered for has failed."""
        for number in np.flatnonzero(np.isnan(self._started)).tolist():
            self.log.errors[number] = Failure("its node was down, or died before it reported")
            self._count(int(self.log.workload.homes[number]), number, FAILED)

    def _count(self, node: int, row: int, outcome: int) -> None:
        self.done += 1
        if self.log.marks[row] & CONTINUES:
            self.later_slices += 1
        else:
            self.log.nodes[self._names[node]].requests[outcome] += 1
