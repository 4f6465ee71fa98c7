"""Writes a field run's files, in memory that does not grow with the run."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from orchestrator.results.analysis.field_source import FieldSource, regrouped
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.field_trace import write_field_trace
from orchestrator.results.run_files import details_of, write_details
from orchestrator.results.series_files import (
    latency_ms,
    node_name,
    reading_row,
    request_table,
    series_table,
    write_prefetches,
    write_requests,
    write_series,
)
from orchestrator.results.spilling import KeyNumbers, Spill, in_time_order
from orchestrator.runs.field_log import FieldLog
from orchestrator.runs.run_log import Happening

ROW_GROUP = 2**20  # each has its own copy of the keys


def write_field_run(folder: Path, log: FieldLog, *, with_requests: bool = True) -> None:
    """Without the requests, there is neither requests.parquet nor trace.csv."""
    names = log.cluster.names
    source = FieldSource(log, folder / "sensors.parquet")
    if not source.count:
        source.log = replace(log, degraded=[*log.degraded, "no client made a request"])
    for series in ("sensors", "health", "learning"):
        with closing(Spill(folder)) as spill:
            write_series(folder, series, in_time_order(_readings(source, series), spill))
    write_prefetches(folder, source)
    measured = Measured(log.run, source)
    if with_requests:
        with closing(Spill(folder)) as spill:
            tables = regrouped(_requests(measured, KeyNumbers(spill)), ROW_GROUP)
            write_requests(folder / "requests.parquet", tables, source, tightly=True)
        if source.count and source.fits_in_memory:
            write_field_trace(log.traffic, names, folder / "trace.csv", with_details=log.has_details)
    if log.checkpoint:
        log.checkpoint.write(folder / "checkpoint.npz")
    events = [
        Happening(milestone.seconds, request, milestone.action, milestone.target)
        for milestone, request in zip(log.milestones, source.milestone_requests.tolist(), strict=True)
    ]
    details = details_of(measured, log.began, sum(turn.end - turn.begin for turn in log.turns), events)
    if log.is_partial and not log.failure:
        details["summary"]["status"] = "partial"
    details["turns"] = [{"begin": turn.begin, "end": turn.end} for turn in log.turns]
    details["gaps"] = [gap._asdict() for gap in log.gaps]
    write_details(folder, details)


def _requests(measured: Measured, numbers: KeyNumbers) -> Iterator[pa.Table]:
    zero = None
    for piece in measured.source.pieces():
        assert piece.started is not None
        started, latency = piece.started, latency_ms(piece)
        if not measured.source.fits_in_memory:  # further digits are noise, which does not compress
            started = np.round(started * 2**20) / 2**20
            fraction, exponent = np.frexp(latency)
            latency = np.ldexp(np.round(fraction * 2**14) / 2**14, exponent)
        zero = started[0] if zero is None else zero
        objects = {"object": numbers.of(piece.objects), "key": piece.objects}
        yield request_table(
            measured, piece, time=started - zero, started=started, latency_ms=latency, **objects
        )


def _readings(source: FieldSource, series: str) -> Iterator[pa.Table]:
    names = source.cluster.names
    for readings in source.log.readings(series):
        if series != "learning":
            yield series_table([reading_row(reading, names) for reading in readings])
            continue
        requests = source.requests_by(np.array([reading.seconds for reading in readings])).tolist()
        rows = [
            {
                "request": request,
                "node": node_name(node, names),
                "name": name,
                "value": value,
                "seconds": seconds,
            }
            for request, (seconds, node, values) in zip(requests, readings, strict=True)
            for name, value in values.items()
        ]
        yield series_table(rows)
