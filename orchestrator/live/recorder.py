"""Writes the nodes' records into the run's log, each exactly once."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from agent_node.cluster import FAILED, OUTCOMES
from agent_node.policy import Payload
from orchestrator.live.field import FieldTraffic
from orchestrator.runs.run_log import Prefetch, RunLog, SensorReading

LATE_SECONDS = 0.05


class SeenNumbers:
    """A set of the numbers from 0 up, which stays small while they come nearly in order."""

    def __init__(self) -> None:
        self._all_below = 0
        self._ahead: set[int] = set()

    def add(self, number: int) -> bool:
        """False if it was there already."""
        if number < self._all_below or number in self._ahead:
            return False
        self._ahead.add(number)
        while self._all_below in self._ahead:
            self._ahead.remove(self._all_below)
            self._all_below += 1
        return True


class Recorder:
    def __init__(self, log: RunLog, names: list[str], traffic: FieldTraffic | None = None) -> None:
        self.log = log
        self.done = 0
        self.late = 0  # open-loop requests that their node could not issue on time
        self.latest = [-1] * len(names)  # each node's furthest request
        self.policy_failure: str | None = None
        self._names = names
        self._traffic = traffic
        self._started = log.started = np.full(len(log.workload), np.nan)
        self._seen: defaultdict[tuple[int, str], SeenNumbers] = defaultdict(SeenNumbers)
        self._figures: list[dict[str, Payload]] = [{} for _ in names]  # by boot
        log.nodes = {
            name: {"alive": True, "requests": dict.fromkeys(OUTCOMES, 0), "updates": 0} for name in names
        }

    def add_batch(self, node: int, batch: Payload) -> bool:
        """False for a batch that had come before."""
        if not self._seen[node, batch["boot"]].add(batch["number"]):
            return False
        for record in batch.get("requests", ()):
            self.add_request(node, record)
        for request, source, size, seconds in batch.get("prefetches", ()):
            self.log.prefetches.append(Prefetch(request, node, source, size))
            if self._traffic:
                self._traffic.prefetch_times.append(seconds)
        self.log.sensors += [
            SensorReading(seconds, node, values) for seconds, values in batch.get("sensors", ())
        ]
        if self._traffic:
            for served in batch.get("served", ()):
                self._count(node, self._traffic.add(node, served))
        for details in batch.get("failures", ()):
            self.blame(node, details)
        return True

    def add_request(self, node: int, record: list[Any]) -> None:
        number, outcome, via, shared, started, latency, lateness, error = record
        log = self.log
        if not np.isnan(self._started[number]):
            return
        self._started[number] = started
        self.latest[node] = max(self.latest[node], number)
        self.late += lateness > LATE_SECONDS
        if error or outcome == FAILED:
            log.errors[number] = error or "failed"
            outcome = FAILED
        else:
            log.outcome[number], log.via[number], log.shared[number] = outcome, via, shared
            log.latency[number] = latency
        self._count(node, outcome)

    def add_figures(self, node: int, status: Payload) -> None:
        """Counts add up over an agent's restarts; the rest is as the latest one has it."""
        boots = self._figures[node]
        boots[status["boot"]] = status["figures"]
        totals: Counter[str] = Counter()
        counters: Counter[str] = Counter()
        for figures in boots.values():
            totals.update({name: value for name, value in figures.items() if isinstance(value, int)})
            counters.update(figures["counters"])
        merged = {"control_bytes": 0, **status["figures"], **totals, "counters": dict(counters)}
        name = self._names[node]
        self.log.nodes[name] = self.log.nodes[name] | merged | {"restarts": len(boots) - 1}

    def blame(self, node: int, details: str) -> None:
        where = f"the policy failed on node {self._names[node]}"
        self.policy_failure = self.policy_failure or f"{where}:\n{details.rstrip()}"

    def close(self) -> None:
        """A request that no node answered for has failed."""
        for number in np.flatnonzero(np.isnan(self._started)).tolist():
            self.log.errors[number] = "its node was down, or died before it reported"
            self._count(int(self.log.workload.homes[number]), FAILED)

    def _count(self, node: int, outcome: int) -> None:
        self.log.nodes[self._names[node]]["requests"][OUTCOMES[outcome]] += 1
        self.done += 1
