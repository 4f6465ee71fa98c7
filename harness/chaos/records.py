"""What a run's log says, in the audit's terms. Nothing else here reads a RunLog's records."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from agent_node.cluster import FAILED, OUTCOMES
from harness.chaos.traffic import Served
from orchestrator.runs.run_log import RunLog


@dataclass(frozen=True)
class Record:
    number: int
    workload_time: float
    due: float  # seconds into the run
    reported: bool  # False if the recorder filled it in
    served: Served | None  # None if it is recorded as failed


@dataclass
class NodeRecords:
    records: list[Record]
    totals: Counter[str]  # by outcome: the recorder counts each record that it takes


def records_of(log: RunLog, due: np.ndarray) -> dict[str, NodeRecords]:
    times, reported = log.workload.times, ~np.isnan(log.started)
    assert len(np.unique(times)) == len(times), "the audit knows a request by its time"

    def record(number: int) -> Record:
        outcome = log.outcome[number]
        served = Served(OUTCOMES[outcome], int(log.via[number]), bool(log.shared[number]))
        return Record(
            number,
            float(times[number]),
            float(due[number]),
            bool(reported[number]),
            None if outcome == FAILED else served,
        )

    return {
        name: NodeRecords(
            [record(number) for number in np.flatnonzero(log.workload.homes == index).tolist()],
            Counter(dict(zip(OUTCOMES, node.requests, strict=True))),
        )
        for index, (name, node) in enumerate(log.nodes.items())
    }


def counters_of(log: RunLog) -> Counter[str]:
    return sum((Counter(node.metrics.counters) for node in log.nodes.values()), Counter())
