"""Writes a run's Parquet files, a piece at a time."""

from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from agent_node.cluster import OUTCOMES
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.pieces import Piece, Source
from orchestrator.results.detail_columns import DETAIL_COLUMNS, detail_columns
from orchestrator.runs.run_log import SensorReading

_NAME = pa.dictionary(pa.int32(), pa.string())
REQUESTS = pa.schema(
    {
        "request": pa.int64(),
        "time": pa.float64(),
        "node": _NAME,
        "object": pa.int32(),
        "key": pa.string(),
        "size": pa.int64(),
        "measured": pa.bool_(),
        "outcome": _NAME,
        "via": _NAME,
        "shared": pa.bool_(),
        "cost": pa.float64(),
        "started": pa.float64(),
        "latency_ms": pa.float32(),
        "error": pa.string(),
    }
)
_DETAILED_REQUESTS = pa.unify_schemas([REQUESTS, DETAIL_COLUMNS])
ROW_OUTCOMES = (*OUTCOMES, "prefetched", "unasked")
_SERIES_TYPES = dict.fromkeys(["node", "name", "source"], pa.string()) | {"request": pa.int64()}


def request_table(measured: Measured, piece: Piece, **given: Any) -> pa.Table:
    """`given` has the columns that a piece does not. What is None or absent is null."""
    numbers, names = piece.numbers, measured.cluster.names
    columns = {
        "request": numbers,
        "node": _named(piece.homes, names),
        "size": piece.sizes,
        "measured": numbers >= measured.warmup,
        "outcome": _named(piece.outcome, ROW_OUTCOMES if piece.details else OUTCOMES),
        "via": _named(piece.via, names),
        "shared": piece.shared,
        "cost": piece.costs(measured.cluster),
        "started": piece.started,
        "latency_ms": latency_ms(piece),
    } | given
    if piece.details:
        columns |= detail_columns(piece, measured.source)
    schema = _schema_of(measured.source)
    return pa.table([_array(columns.get(each.name), len(piece), each.type) for each in schema], schema=schema)


def _schema_of(source: Source) -> pa.Schema:
    return _DETAILED_REQUESTS if source.has_details else REQUESTS


def latency_ms(piece: Piece) -> np.ndarray:
    return np.where(piece.served, piece.latency * np.float32(1000), np.float32("nan"))


def write_requests(path: Path, tables: Iterable[pa.Table], source: Source, *, tightly: bool = False) -> None:
    """`tightly` suits real clients' requests, with their long keys and their measured times."""
    schema = _schema_of(source)
    repetitive = [column.name for column in schema if column.type == _NAME] + ["key"] * tightly
    repetitive += ["status", "lifetime", "version"] * source.has_details
    split = ["time"] + ["cost", "started", "latency_ms"] * tightly
    with pq.ParquetWriter(
        path,
        schema,
        compression="zstd",
        use_dictionary=repetitive,
        dictionary_pagesize_limit=2**26,
        column_encoding={"request": "DELTA_BINARY_PACKED"} | dict.fromkeys(split, "BYTE_STREAM_SPLIT"),
        write_statistics=["request"],
    ) as writer:
        for table in tables:
            writer.write_table(table)


def write_prefetches(folder: Path, source: Source) -> None:
    names = pa.array([*source.cluster.names, "origin"])
    tables = (
        pa.table(
            {
                "request": pa.array(ahead.request, pa.int64()),
                "node": names.take(ahead.node),
                "source": names.take(ahead.source % len(names)),
                "size": pa.array(ahead.size, pa.int64()),
            }
        )
        for ahead in source.prefetches()
    )
    write_series(folder, "prefetches", tables)


def write_series(folder: Path, name: str, tables: Iterable[pa.Table]) -> None:
    """A series that has no rows has no file."""
    filled = filter(len, tables)
    if (first := next(filled, None)) is not None:
        with pq.ParquetWriter(folder / f"{name}.parquet", first.schema, compression="zstd") as writer:
            for table in chain([first], filled):
                writer.write_table(table)


def reading_row(reading: SensorReading, names: list[str]) -> dict[str, Any]:
    values = {name: None if value is None else float(value) for name, value in reading.values.items()}
    return {"seconds": float(reading.seconds), "node": node_name(reading.node, names), **values}


def node_name(node: int, names: list[str]) -> str | None:
    """None stands for the whole cluster."""
    return names[node] if node >= 0 else None


def series_table(rows: list[dict[str, Any]]) -> pa.Table:
    """A column's type does not hang on its values: one that is all gaps is still one of numbers."""
    columns = dict.fromkeys(name for row in rows for name in row)
    schema = pa.schema([(name, _SERIES_TYPES.get(name, pa.float64())) for name in columns])
    return pa.Table.from_pylist(rows, schema)


def _named(indices: np.ndarray, names: Sequence[str]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(
        pa.array(indices.astype(np.int32), mask=indices < 0), pa.array(names)
    )


def _array(values: Any, count: int, kind: pa.DataType) -> pa.Array:
    if isinstance(values, pa.Array):
        return values
    return pa.nulls(count, kind) if values is None else pa.array(values, kind, from_pandas=True)
