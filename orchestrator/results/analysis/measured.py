"""The part of a run that counts: what came after the warm-up."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from agent_node.cluster import FAILED
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import Prefetch, RunLog

CHUNK = 2**18


def chunks(start: int, stop: int) -> Iterator[slice]:
    """Work is done a piece at a time, so that a long run needs little more memory than its log."""
    return (slice(first, min(first + CHUNK, stop)) for first in range(start, stop, CHUNK))


class Measured:
    """Each array has one entry for each measured request."""

    def __init__(self, run: Run, log: RunLog) -> None:
        self.run = run
        self.log = log
        self.cluster = run.inventory.cluster()
        self.warmup = min(run.playbook.warmup_requests(len(log.workload)), len(log.workload))
        self.rows = slice(self.warmup, len(log.workload))
        self.homes: np.ndarray = log.workload.homes[self.rows]
        self.outcome: np.ndarray = log.outcome[self.rows]  # LOCAL, PEER, FROM_ORIGIN or FAILED
        self.via: np.ndarray = log.via[self.rows]
        self.latency: np.ndarray = log.latency[self.rows]  # seconds
        self.prefetches: list[Prefetch] = [p for p in log.prefetches if p.request >= self.warmup]

    def __len__(self) -> int:
        return len(self.outcome)

    @cached_property
    def sizes(self) -> np.ndarray:
        return self.sizes_of(self.rows)

    @cached_property
    def served(self) -> np.ndarray:
        return self.outcome != FAILED

    def sizes_of(self, rows: slice) -> np.ndarray:
        """`rows` count from the start of the run."""
        return self.log.workload.sizes[self.log.workload.objects[rows]]

    def cost_of(self, prefetch: Prefetch) -> float:
        return prefetch.size * self.cluster.cost[prefetch.node][prefetch.source]
