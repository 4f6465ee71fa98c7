"""The rows of a simulated or replayed run, which are all in memory."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from orchestrator.results.analysis.limits import cost_limits
from orchestrator.results.analysis.pieces import Piece, Prefetches, chunks
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog


class LogSource:
    fits_in_memory = True
    turns: Sequence[tuple[float, float]] = ((-math.inf, math.inf),)

    def __init__(self, run: Run, log: RunLog) -> None:
        self.log = log
        self.cluster = run.inventory.cluster()
        self.count = len(log.workload)
        self._is_lockstep = run.playbook.pace.lockstep

    def pieces(self) -> Iterator[Piece]:
        log, workload = self.log, self.log.workload
        for rows in chunks(0, self.count):
            yield Piece(
                rows.start,
                pa.array(workload.objects[rows], pa.int32()),
                workload.homes[rows],
                workload.sizes[workload.objects[rows]],
                log.outcome[rows],
                log.via[rows],
                log.shared[rows],
                log.latency[rows],
                None if log.started is None else log.started[rows],
            )

    def prefetches(self) -> Iterator[Prefetches]:
        for rows in chunks(0, len(self.log.prefetches)):
            yield Prefetches(*map(np.array, zip(*self.log.prefetches[rows], strict=True)))

    def power(self) -> Iterator[np.ndarray]:
        if readings := self.log.sensors:
            yield np.array(
                [(each.seconds, each.node, each.values.get("power_w")) for each in readings], float
            )

    def limits(self, warmup: int) -> tuple[float, float | None]:
        return cost_limits(self.log, self.cluster, warmup, is_lockstep=self._is_lockstep)
