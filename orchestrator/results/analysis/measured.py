"""The part of a run that counts, which is what came after the warm-up, added up in one reading."""

import math
from collections.abc import Iterator

import numpy as np

from agent_node.cluster import FAILED, FROM_ORIGIN, ORIGIN, OUTCOMES
from orchestrator.results.analysis.latencies import Latencies
from orchestrator.results.analysis.log_source import LogSource
from orchestrator.results.analysis.pieces import Piece, Prefetches, Source
from orchestrator.results.analysis.timeline import Timeline
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog


class Measured:
    """Tables by link are read as the cluster's are, `[receiver, source]`, with the origin last."""

    def __init__(self, run: Run, rows: RunLog | Source) -> None:
        self.run = run
        self.source = source = LogSource(run, rows) if isinstance(rows, RunLog) else rows
        self.log, self.cluster = source.log, source.cluster
        self.warmup = min(run.playbook.warmup_requests(source.count), source.count)
        self.failed_with_warmup = 0
        nodes = len(self.cluster)
        self.requests, self.bytes = np.zeros((2, nodes, len(OUTCOMES)), np.int64)  # [home, outcome]
        self.link_requests, self.link_bytes = np.zeros((2, nodes, nodes + 1), np.int64)  # of served requests
        self.link_prefetches, self.link_prefetch_bytes = np.zeros((2, nodes, nodes + 1), np.int64)
        self.latencies = [Latencies(exact=source.fits_in_memory) for _ in OUTCOMES[:FAILED]]  # by outcome
        self.begin, self.end = math.inf, -math.inf  # the first request's start and the last one's end
        self.timeline = Timeline(source)
        for piece in source.pieces():
            self.timeline.add(piece)
            self.failed_with_warmup += int(np.count_nonzero(piece.outcome == FAILED))
            self._add(piece.between(self.warmup))
        for ahead in source.prefetches():
            self.timeline.add_prefetches(ahead)
            self._add_prefetches(Prefetches(*(column[ahead.request >= self.warmup] for column in ahead)))

    @property
    def served(self) -> int:
        return int(self.requests[:, :FAILED].sum())

    @property
    def served_bytes(self) -> int:
        return int(self.bytes[:, :FAILED].sum())

    @property
    def flows(self) -> np.ndarray:
        """The bytes that crossed each link, prefetches included."""
        return self.link_bytes + self.link_prefetch_bytes

    @property
    def all_latencies(self) -> Latencies:
        return sum(self.latencies[1:], self.latencies[0])

    def pieces(self) -> Iterator[Piece]:
        """Reads the measured requests again, for a metric that the tables do not give."""
        return (piece.between(self.warmup) for piece in self.source.pieces() if piece.end > self.warmup)

    def _add(self, piece: Piece) -> None:
        homes, via, served = piece.homes, piece.via, piece.served
        _count(self.requests, self.bytes, homes, piece.outcome, piece.sizes)
        links = self.link_requests, self.link_bytes
        rows = np.flatnonzero(served & (via >= 0))
        _count(*links, homes[rows], via[rows], piece.sizes[rows])
        rows = np.flatnonzero(piece.outcome == FROM_ORIGIN)
        _count(*links, np.where(via >= 0, via, homes)[rows], np.full(len(rows), ORIGIN), piece.sizes[rows])
        for outcome, latencies in enumerate(self.latencies):
            latencies.add(piece.latency[piece.outcome == outcome])
        if piece.started is not None:
            self.begin = float(np.fmin.reduce(piece.started, initial=self.begin))
            self.end = float(np.fmax.reduce((piece.started + piece.latency)[served], initial=self.end))

    def _add_prefetches(self, ahead: Prefetches) -> None:
        _count(self.link_prefetches, self.link_prefetch_bytes, ahead.node, ahead.source, ahead.size)


def over_links(amounts: np.ndarray, table: list[list[float]]) -> float:
    """What crossed each link times that link's entry in one of the cluster's tables, added up."""
    used = amounts > 0
    return float(amounts[used] @ np.array(table, float)[used])


def _count(
    counts: np.ndarray, sums: np.ndarray, rows: np.ndarray, columns: np.ndarray, sizes: np.ndarray
) -> None:
    width = counts.shape[1]
    cells = rows.astype(int) * width + np.where(columns < 0, width - 1, columns.astype(int))
    counts += np.bincount(cells, minlength=counts.size).reshape(counts.shape)
    sums += np.bincount(cells, sizes, counts.size).astype(np.int64).reshape(counts.shape)
