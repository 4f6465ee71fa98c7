"""Compressed files of a field campaign's rows, and the reading of them in the order of time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from agent_node import wire
from agent_node.field.journal_files import write_durably
from agent_node.served import PREFETCHED, ServedRecord
from orchestrator.errors import InputError
from orchestrator.field import packing
from orchestrator.runs.field_log import TRAFFIC

REQUESTS, READINGS = "requests", "readings"
# Digits beyond these are noise, which does not compress: times keep a microsecond, latencies 13 bits.
TICKS_A_SECOND = 2**20
_LATENCY_MASK = np.uint32(0xFFFFF800)
_STORED = pa.schema([("source", pa.int32()), *(column for column in TRAFFIC if column.name != "node")])
_READINGS = pa.schema(
    {"series": pa.string(), "run": pa.string(), "node": pa.string(), "seconds": pa.float64()}
    | {"values": pa.binary()}
)


class Extent(NamedTuple):
    """Of one source's rows in one segment, in its node's uptime."""

    first: float
    last: float


class Source(NamedTuple):
    """How to read the rows of one agent process under one run."""

    node: int
    numbers: np.ndarray  # for each node as it numbered them; the last is for -1
    times: Callable[[np.ndarray], np.ndarray]


class ReadingRow(NamedTuple):
    series: str  # sensors, health or learning
    run: str
    node: str  # empty for the whole cluster
    seconds: float
    values: Mapping[str, Any]


class Rows:
    """Those that are in no segment yet."""

    def __init__(self) -> None:
        self.readings: list[ReadingRow] = []
        self.served: dict[int, list[ServedRecord]] = {}  # by source
        self._exact: set[int] = set()

    def add(
        self, source: int, served: Sequence[ServedRecord], prefetches: Sequence[Any], *, is_exact: bool
    ) -> None:
        rows = self.served.setdefault(source, [])
        rows += served
        rows += [_fetched_ahead(via, size, at) for _, via, size, at in prefetches]
        if is_exact:
            self._exact.add(source)

    def add_reading(
        self, series: str, run: str, node: str, seconds: float, values: Mapping[str, Any]
    ) -> None:
        self.readings.append(ReadingRow(series, run, node, round(seconds, 3), values))

    def requests_table(self) -> pa.Table:
        tables = [self._table_of(source) for source in sorted(self.served)]
        return pa.concat_tables([_STORED.empty_table(), *tables]).combine_chunks()

    def readings_table(self) -> pa.Table:
        rows = sorted(self.readings, key=lambda row: row[:4])
        columns = [[row[n] for row in rows] for n in range(4)] + [[wire.encode(dict(r[4])) for r in rows]]
        return pa.table(columns, schema=_READINGS)

    def _table_of(self, source: int) -> pa.Table:
        rows = self.served[source]
        columns: dict[str, Any] = dict(zip(ServedRecord._fields, zip(*rows, strict=True), strict=True))
        times, latencies = np.array(columns["started"], float), np.array(columns["latency"], np.float32)
        if source not in self._exact:
            times = np.round(times * TICKS_A_SECOND) / TICKS_A_SECOND
            latencies = ((latencies.view(np.uint32) + (~_LATENCY_MASK >> 1)) & _LATENCY_MASK).view(np.float32)
        columns |= {"source": np.full(len(rows), source, np.int32), "started": times, "latency": latencies}
        columns["lifetime"] = np.array(columns["lifetime"], np.float32)  # Arrow would not round an integer
        return pa.table(columns, schema=_STORED).take(np.argsort(times, kind="stable"))


def _fetched_ahead(via: int, size: int, at: float) -> ServedRecord:
    links = {"peer_bytes": size * (via >= 0), "origin_bytes": size * (via < 0)}
    return ServedRecord("", size, PREFETCHED, via, False, at, 0.0, **links)


def segment_path(folder: Path, number: int, kind: str) -> Path:
    return folder / f"{number:06}.{kind}.parquet"


def write_segment(folder: Path, number: int, rows: Rows) -> dict[int, Extent]:
    requests = rows.requests_table()
    for kind, table, own in (
        (REQUESTS, packing.packed(requests), packing.ENCODINGS),
        (READINGS, rows.readings_table(), {"values": "PLAIN"}),
    ):
        encodings = {
            each.name: "BYTE_STREAM_SPLIT" for each in table.schema if pa.types.is_floating(each.type)
        } | own
        sink = pa.BufferOutputStream()
        pq.write_table(
            table,
            sink,
            compression="zstd",
            compression_level=7,
            use_dictionary=[name for name in table.column_names if name not in encodings],
            column_encoding=encodings,
            dictionary_pagesize_limit=2**26,
            write_statistics=False,
            write_page_checksum=True,
        )
        write_durably(segment_path(folder, number, kind), sink.getvalue().to_pybytes())
    return extents_of(requests)


def read_segment(folder: Path, number: int, kind: str) -> pa.Table:
    path = segment_path(folder, number, kind)
    try:
        table = pq.ParquetFile(path, page_checksum_verification=True).read(use_threads=False)
    except (pa.ArrowException, OSError):
        raise InputError(f"{path}: this file is damaged or missing. Restore it from a copy") from None
    return packing.unpacked(table) if kind == REQUESTS else table


def extents_of(requests: pa.Table) -> dict[int, Extent]:
    started = requests["started"].to_numpy()
    return {
        source: Extent(float(started[rows.start]), float(started[rows.stop - 1]))
        for source, rows in _by_source(requests).items()
    }


def in_order(
    extents: Sequence[Mapping[int, Extent]], read: Callable[[int], pa.Table], sources: Mapping[int, Source]
) -> Iterator[pa.Table]:
    """The rows of these sources as TRAFFIC. A node may deliver days late, so segments overlap in time."""
    waiting: dict[tuple[int, int], tuple[float, float]] = {}
    for number, segment in enumerate(extents):
        for source in segment.keys() & sources.keys():
            first, last = sources[source].times(np.array(segment[source])).tolist()
            waiting[number, source] = first, last
    queue, held = sorted(waiting, key=waiting.__getitem__, reverse=True), TRAFFIC.empty_table()
    while queue:
        number, source = queue[-1]
        # What a segment has of a much later time is read again then, and takes no memory meanwhile.
        until = waiting[number, source][1]
        due = [s for s in extents[number] if (number, s) in waiting and waiting[number, s][0] <= until]
        table = read(number)
        places = _by_source(table)
        held = pa.concat_tables([held, *(_as_traffic(table[places[s]], sources[s]) for s in due)])
        for taken in due:
            del waiting[number, taken]
        while queue and queue[-1] not in waiting:
            queue.pop()
        order = pc.sort_indices(held["started"]).to_numpy()
        horizon = waiting[queue[-1]][0] if queue else np.inf
        count = int((held["started"].to_numpy() < horizon).sum())
        ready, held = held.take(order[:count]), held.take(order[count:])
        if count:
            yield ready


def _by_source(requests: pa.Table) -> dict[int, slice]:
    found, starts, counts = np.unique(requests["source"].to_numpy(), return_index=True, return_counts=True)
    return {int(s): slice(int(a), int(a + n)) for s, a, n in zip(found, starts, counts, strict=True)}


def _as_traffic(stored: pa.Table, source: Source) -> pa.Table:
    own = {
        "started": source.times(stored["started"].to_numpy()),
        "node": np.full(len(stored), source.node, np.int16),
        "via": source.numbers[stored["via"].to_numpy()],
    }
    return pa.table([own[name] if name in own else stored[name] for name in TRAFFIC.names], schema=TRAFFIC)
