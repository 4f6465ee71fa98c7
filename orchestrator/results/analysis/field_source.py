"""The rows of a field run, which are read from disk each time and may be far more than memory holds."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from agent_node.served import PREFETCHED
from orchestrator.bounds.windows import WindowedBound
from orchestrator.results.analysis import pieces
from orchestrator.results.analysis.dues import dues_of
from orchestrator.results.analysis.farthest import Farthest
from orchestrator.results.analysis.pieces import Piece, Prefetches
from orchestrator.runs.field_log import FieldLog, Traffic, are_requests
from orchestrator.workloads.details import Details

LONG_RUN = 2_000_000  # rows; beyond it, precision gives way to memory and disk


class FieldSource:
    """`sensors` is the run's sensors.parquet, if it has any readings."""

    knows_freshness = True

    def __init__(self, log: FieldLog, sensors: Path) -> None:
        self.log, self.cluster, self._sensors = log, log.cluster, sensors
        self.turns: Sequence[tuple[float, float]] = sorted((turn.begin, turn.end) for turn in log.turns)
        self.count, self.has_details = 0, log.has_details
        self.milestone_requests = np.zeros(len(log.milestones), np.int64)  # how many had started by then
        self._has_prefetches = False
        self._starts, self._stride = np.zeros(0), 1  # of every so-manyth request
        rows = 0
        for table in _in_chunks(log.traffic):
            ahead = int(np.count_nonzero(table["outcome"].to_numpy() == PREFETCHED))
            self._has_prefetches |= ahead > 0
            rows += len(table) - ahead
            self._survey(table["started"].to_numpy()[are_requests(table)])
        self.fits_in_memory = rows <= LONG_RUN
        self._farthest = Farthest(pieces_of(log.traffic)) if self.has_details and rows > self.count else None

    def pieces(self) -> Iterator[Piece]:
        pieces = pieces_of(self.log.traffic, with_details=self.has_details)
        return map(self._farthest.added_to, pieces) if self._farthest else pieces

    def prefetches(self) -> Iterator[Prefetches]:
        done = 0
        for table in _in_chunks(self.log.traffic) if self._has_prefetches else ():
            is_ahead = table["outcome"].to_numpy() == PREFETCHED
            requests = done + np.cumsum(are_requests(table))
            done = int(requests[-1])
            if is_ahead.any():
                columns = (table[name].to_numpy()[is_ahead] for name in ("node", "via", "size"))
                yield Prefetches(requests[is_ahead], *columns)

    def power(self) -> Iterator[np.ndarray]:
        if not self._sensors.exists() or "power_w" not in pq.read_schema(self._sensors).names:
            return
        names = pa.array(self.cluster.names)
        with pq.ParquetFile(self._sensors) as file:
            for group in range(file.num_row_groups):
                seconds, nodes, watts = file.read_row_group(group, ["seconds", "node", "power_w"]).columns
                yield np.column_stack([seconds, pc.index_in(nodes, names).fill_null(-1), watts])

    def limits(self, warmup: int) -> tuple[float, None]:
        """Other runs' turns, and requests that the record lacks, fill the caches at no cost to this run."""
        spans = _recorded(self.turns, [gap[:2] for gap in self.log.gaps])
        is_cold = self.log.starts_empty and not warmup and bool(spans) and spans[0][0] == self.turns[0][0]
        bound = WindowedBound(self.cluster, spans, starts_empty=is_cold)
        passing_cost = 0.0
        for piece in self.pieces():
            assert piece.started is not None
            dues = dues_of(piece, self.cluster, warmup)
            ended = piece.started + np.nan_to_num(piece.latency)
            sizes = pa.array(piece.sizes, mask=~piece.served)
            columns = piece.objects, sizes, piece.homes, piece.started, ended, dues.is_paid
            bound.add(pa.table(columns, WindowedBound.COLUMNS).filter(dues.is_cached))
            passing_cost += dues.passing_cost
        return bound.total() + passing_cost, None

    def requests_by(self, seconds: np.ndarray) -> np.ndarray:
        """How many had started by each of these times; in a long run, to within a millionth of all."""
        return np.minimum(np.searchsorted(self._starts, seconds) * self._stride, self.count)

    def _survey(self, started: np.ndarray) -> None:
        self._starts = np.append(self._starts, started[-self.count % self._stride :: self._stride])
        if len(self._starts) > LONG_RUN:
            self._starts, self._stride = self._starts[::2], 2 * self._stride
        self.count += len(started)
        self.milestone_requests += np.searchsorted(started, [each.seconds for each in self.log.milestones])


def pieces_of(traffic: Traffic, *, with_details: bool = True) -> Iterator[Piece]:
    """All rows but prefetches."""
    first = 0
    for table in map(_without_prefetches, _in_chunks(traffic)):
        if len(table):
            piece = _piece_of(table, first, with_details)
            yield piece
            first = piece.end


def _piece_of(table: pa.Table, first: int, with_details: bool) -> Piece:
    def columns(*names: str) -> list[np.ndarray]:
        return [table[name].to_numpy() for name in names]

    homes, sizes, outcome, via = columns("node", "size", "outcome", "via")
    shared, latency, started = columns("shared", "latency", "started")
    piece = Piece(first, table["key"].combine_chunks(), homes, sizes, outcome, via, shared, latency, started)
    if not with_details:
        return piece
    details = Details.of_records(table)
    peer, origin, uploaded = columns("peer_bytes", "origin_bytes", "uploaded")
    return replace(piece, details=details, peer_bytes=peer, origin_bytes=origin, uploaded=uploaded)


def _without_prefetches(table: pa.Table) -> pa.Table:
    is_kept = table["outcome"].to_numpy() != PREFETCHED
    return table if is_kept.all() else table.filter(is_kept)


def _in_chunks(traffic: Traffic) -> Iterator[pa.Table]:
    return regrouped(traffic(), pieces.CHUNK)


def regrouped(tables: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    """The same rows, in tables of that many but for the last."""
    waiting, count = [], 0
    for table in tables:
        waiting.append(table)
        count += len(table)
        while count >= rows:
            whole = pa.concat_tables(waiting)
            waiting, count = [whole.slice(rows)], count - rows
            yield whole.slice(0, rows)
    if count:
        yield pa.concat_tables(waiting)


def _recorded(
    turns: Sequence[tuple[float, float]], gaps: list[tuple[float, float]]
) -> list[tuple[float, float]]:
    """The parts of the turns that lie in no gap."""
    parts, gaps = [], sorted(gaps)
    for begin, end in turns:
        for gap_begin, gap_end in gaps:
            if gap_begin < end and gap_end > begin:
                parts.append((begin, gap_begin))
                begin = gap_end
        parts.append((begin, end))
    return [(begin, end) for begin, end in parts if begin < end]
