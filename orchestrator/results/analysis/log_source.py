"""The rows of a simulated or replayed run, which are all in memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from agent_node.cluster import FAILED
from orchestrator.results.analysis.farthest import Farthest
from orchestrator.results.analysis.limits import cost_limits, detailed_cost_bound
from orchestrator.results.analysis.pieces import NO_RESPONSE, Piece, Prefetches, chunks
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog


class LogSource:
    fits_in_memory = True
    turns: Sequence[tuple[float, float]] = ((-math.inf, math.inf),)

    def __init__(self, run: Run, log: RunLog) -> None:
        self.log = log
        self.cluster = run.inventory.cluster()
        details = log.workload.details
        self.has_details, self.knows_freshness = details is not None, not log.is_live
        self._later_slices = np.flatnonzero(details.continues) if details else np.zeros(0, int)
        self.count = len(log.workload) - len(self._later_slices)
        self._is_lockstep = run.playbook.pace.lockstep
        self._farthest = Farthest(self._pieces()) if len(self._later_slices) else None

    def pieces(self) -> Iterator[Piece]:
        return map(self._farthest.added_to, self._pieces()) if self._farthest else self._pieces()

    def _pieces(self) -> Iterator[Piece]:
        log, workload = self.log, self.log.workload
        for rows in chunks(0, len(workload)):
            piece = Piece(
                int(self.requests_before(rows.start)),
                pa.array(workload.objects[rows], pa.int32()),
                workload.homes[rows],
                workload.sizes[workload.objects[rows]],
                log.outcome[rows],
                log.via[rows],
                log.shared[rows],
                log.latency[rows],
                None if log.started is None else log.started[rows],
            )
            yield piece if workload.details is None else _with_details(piece, log, rows)

    def requests_before(self, rows: Any) -> Any:
        """A log counts in the workload's rows, and results count in requests. Takes a number or an array."""
        return rows - np.searchsorted(self._later_slices, rows)

    def prefetches(self) -> Iterator[Prefetches]:
        for rows in chunks(0, len(self.log.prefetches)):
            ahead = Prefetches(*map(np.array, zip(*self.log.prefetches[rows], strict=True)))
            yield ahead._replace(request=self.requests_before(ahead.request))

    def power(self) -> Iterator[np.ndarray]:
        if readings := self.log.sensors:
            yield np.array(
                [(each.seconds, each.node, each.values.get("power_w")) for each in readings], float
            )

    def limits(self, warmup: int) -> tuple[float, float | None]:
        if self.has_details:
            bound = detailed_cost_bound(
                self.log, self.pieces(), self.cluster, warmup, is_lockstep=self._is_lockstep
            )
            return bound, None
        return cost_limits(self.log, self.cluster, warmup, is_lockstep=self._is_lockstep)


def _with_details(piece: Piece, log: RunLog, rows: slice) -> Piece:
    """What the workload's rows came to in this run."""
    assert log.workload.details
    asked = log.workload.details[rows]
    is_lost = (piece.outcome == FAILED) & ~asked.failed
    status = np.where(is_lost, NO_RESPONSE, asked.status).astype(np.int16)
    peer_bytes, origin_bytes = log.link_bytes(rows)
    return replace(
        piece,
        sizes=asked.size,
        outcome=np.where(asked.failed, FAILED, piece.outcome).astype(np.int8),
        details=replace(asked, sent=asked.sent * ~is_lost, status=status, marks=log.marks[rows]),
        peer_bytes=peer_bytes,
        origin_bytes=origin_bytes,
    )
