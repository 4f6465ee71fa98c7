"""Writes one run's files."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from agent_node.cluster import ORIGIN, OUTCOMES
from orchestrator.results.analysis import shapes
from orchestrator.results.analysis.measured import Measured, chunks
from orchestrator.results.analysis.summary import summarise
from orchestrator.results.storage import to_json
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog, SensorReading


@dataclass
class Occasion:
    """What is known of a run from outside it."""

    began: float  # Unix time
    health: list[SensorReading] = field(default_factory=list)  # what the live view showed of each node


def write_run(folder: Path, run: Run, log: RunLog, occasion: Occasion) -> None:
    measured = Measured(run, log)
    names = measured.cluster.names
    _write_requests(folder / "requests.parquet", measured)
    series = {
        "sensors": [reading_row(reading, names) for reading in log.sensors],
        "health": [reading_row(reading, names) for reading in occasion.health],
        "learning": [
            {**point._asdict(), "node": names[point.node] if point.node >= 0 else None}
            for point in log.learning
        ],
        "prefetches": [
            {
                **p._asdict(),
                "node": names[p.node],
                "source": "origin" if p.source == ORIGIN else names[p.source],
            }
            for p in log.prefetches
        ],
    }
    for name, rows in series.items():
        if rows:
            pq.write_table(_series_table(rows), folder / f"{name}.parquet", compression="zstd")
    if log.checkpoint:
        log.checkpoint.write(folder / "checkpoint.npz")
    if run.playbook.field and len(log.workload):
        from orchestrator.workloads.native import write_trace

        write_trace(log.workload, folder / "trace.csv", names)
    details = {
        "summary": summarise(measured),
        "options": run.entry.options(),
        "began": occasion.began,
        "seconds": log.seconds,
        "host": platform.node(),
        "edgebed": version("edgebed"),
        "cluster": {key: getattr(measured.cluster, key) for key in ("names", "capacities", "neighbours")}
        | {"positions": shapes.positions(run.inventory)},
        "events": [happening._asdict() for happening in log.happenings],
        "timeline": shapes.timeline(measured),
        "latency_quantiles_ms": shapes.latency_quantiles(measured),
        "flows": shapes.flows(measured),
    }
    (folder / "run.json").write_text(to_json(details, indent=None))


def reading_row(reading: SensorReading, names: list[str]) -> dict[str, Any]:
    values = {name: None if value is None else float(value) for name, value in reading.values.items()}
    return {"seconds": float(reading.seconds), "node": names[reading.node], **values}


def _series_table(rows: list[dict[str, Any]]) -> pa.Table:
    """A column's type does not hang on its values: one that is all gaps is still one of numbers."""
    types = dict.fromkeys(["node", "name", "source"], pa.string()) | dict.fromkeys(
        ["request", "size"], pa.int64()
    )
    columns = dict.fromkeys(name for row in rows for name in row)
    return pa.Table.from_pylist(rows, pa.schema([(name, types.get(name, pa.float64())) for name in columns]))


def _write_requests(path: Path, measured: Measured) -> None:
    total = len(measured.log.workload)
    schema = _requests(measured, slice(0, 0)).schema
    repetitive = [column.name for column in schema if pa.types.is_dictionary(column.type)]
    with pq.ParquetWriter(
        path,
        schema,
        compression="zstd",
        use_dictionary=repetitive,
        column_encoding={"request": "DELTA_BINARY_PACKED", "time": "BYTE_STREAM_SPLIT"},
        write_statistics=["request"],
    ) as writer:
        for rows in chunks(0, total):
            writer.write_table(_requests(measured, rows))


def _requests(measured: Measured, rows: slice) -> pa.Table:
    log, workload, names = measured.log, measured.log.workload, measured.cluster.names
    numbers = np.arange(rows.start, rows.stop)
    count, latency = len(numbers), log.latency[rows] * np.float32(1000)
    started = None if log.started is None else log.started[rows].astype(float)
    errors = (
        [log.errors[n].text if n in log.errors else None for n in numbers.tolist()] if log.errors else None
    )
    keys = None if workload.names is None else workload.keys(workload.objects[rows])
    return pa.table(
        {
            "request": numbers,
            "time": pa.array(workload.times[rows], pa.float64()),
            "node": _named(workload.homes[rows], names),
            "object": pa.array(workload.objects[rows], pa.int32()),
            "key": _or_nulls(keys, count, pa.string()),
            "size": pa.array(measured.sizes_of(rows), pa.int64()),
            "measured": numbers >= measured.warmup,
            "outcome": _named(log.outcome[rows], OUTCOMES),
            "via": _named(log.via[rows], names),
            "shared": log.shared[rows],
            "cost": pa.array(log.costs(measured.cluster, rows), pa.float64()),
            "started": _or_nulls(started, count, pa.float64()),
            "latency_ms": _or_nulls(latency, count, pa.float32()),
            "error": _or_nulls(errors, count, pa.string()),
        }
    )


def _named(indices: np.ndarray, names: Sequence[str]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(
        pa.array(indices.astype(np.int32), mask=indices < 0), pa.array(names)
    )


def _or_nulls(values: Any, count: int, kind: pa.DataType) -> pa.Array:
    return pa.nulls(count, kind) if values is None else pa.array(values, kind, from_pandas=True)
