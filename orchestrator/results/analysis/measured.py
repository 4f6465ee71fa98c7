"""The part of a run that counts, which is what came after the warm-up, added up in one reading."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from agent_node.cluster import FAILED, FROM_ORIGIN, ORIGIN, OUTCOMES
from orchestrator.results.analysis.failures import Failures
from orchestrator.results.analysis.latencies import Latencies
from orchestrator.results.analysis.log_source import LogSource
from orchestrator.results.analysis.pieces import Piece, Prefetches, Source
from orchestrator.results.analysis.playback import Playback
from orchestrator.results.analysis.responses import Responses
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
        self.failures = Failures(self.cluster.names, is_field=not isinstance(self.log, RunLog))
        self.responses = Responses(source) if source.has_details else None
        nodes = len(self.cluster)
        self.requests, self.bytes = np.zeros((2, nodes, len(OUTCOMES)), np.int64)  # [home, outcome]
        self.link_requests = np.zeros((nodes, nodes + 1), np.int64)  # served ones, by their first rows
        self.link_bytes = np.zeros((nodes, nodes + 1), np.int64)  # of all rows
        self.link_prefetches, self.link_prefetch_bytes = np.zeros((2, nodes, nodes + 1), np.int64)
        self.latencies = [Latencies(exact=source.fits_in_memory) for _ in OUTCOMES[:FAILED]]  # by outcome
        self.begin, self.end = math.inf, -math.inf  # the first request's start and the last one's end
        self.timeline = Timeline(source)
        for piece in source.pieces():
            self.timeline.add(piece)
            self.failures.add(piece)
            self._add(piece.between(self.warmup))
        for ahead in source.prefetches():
            self.timeline.add_prefetches(ahead)
            self._add_prefetches(Prefetches(*(column[ahead.request >= self.warmup] for column in ahead)))

    @cached_property
    def playback(self) -> Playback | None:
        """None unless players set the pace of a run that came to its end."""
        is_played = self.run.playbook.plays_video and not self.log.failure
        return (
            Playback(self.run, self.log, self.warmup) if is_played and isinstance(self.log, RunLog) else None
        )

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
        """Reads the measured rows again, for a metric that the tables do not give."""
        return filter(len, (piece.between(self.warmup) for piece in self.source.pieces()))

    def _add(self, piece: Piece) -> None:
        requests, links = piece.requests(), piece.links
        _add_up(self.requests, requests.homes, requests.outcome)
        _add_up(self.bytes, piece.homes, piece.outcome.clip(max=FAILED), piece.sent)  # UNASKED rows sent none
        rows = np.flatnonzero(requests.served & (requests.via >= 0))
        _add_up(self.link_requests, requests.homes[rows], requests.via[rows])
        rows = np.flatnonzero(links.peer)
        _add_up(self.link_bytes, piece.homes[rows], piece.via[rows], links.peer[rows])
        nodes = len(self.cluster)
        from_origin = requests.fetchers[requests.outcome == FROM_ORIGIN]
        self.link_requests[:, ORIGIN] += np.bincount(from_origin, minlength=nodes)
        self.link_bytes[:, ORIGIN] += np.bincount(piece.fetchers, links.origin, nodes).astype(np.int64)
        if self.responses:
            self.responses.add(piece)
        for outcome, latencies in enumerate(self.latencies):
            latencies.add(requests.latency[requests.outcome == outcome])
        if piece.started is not None:
            self.begin = float(np.fmin.reduce(piece.started, initial=self.begin))
            self.end = float(np.fmax.reduce((piece.started + piece.latency)[piece.served], initial=self.end))

    def _add_prefetches(self, ahead: Prefetches) -> None:
        _add_up(self.link_prefetches, ahead.node, ahead.source)
        _add_up(self.link_prefetch_bytes, ahead.node, ahead.source, ahead.size)


def over_links(amounts: np.ndarray, table: list[list[float]]) -> float:
    """What crossed each link times that link's entry in one of the cluster's tables, added up."""
    used = amounts > 0
    return float(amounts[used] @ np.array(table, float)[used])


def _add_up(
    table: np.ndarray, rows: np.ndarray, columns: np.ndarray, sizes: np.ndarray | None = None
) -> None:
    """Without `sizes`, it counts."""
    width = table.shape[1]
    cells = rows.astype(int) * width + np.where(columns < 0, width - 1, columns)
    table += np.bincount(cells, sizes, table.size).astype(np.int64).reshape(table.shape)
