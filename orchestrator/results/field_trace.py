"""A field campaign's traffic as a trace."""

from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from agent_node.cluster import FAILED
from agent_node.served import HEAD
from orchestrator.results.analysis import pieces
from orchestrator.results.analysis.field_source import regrouped
from orchestrator.runs.field_log import Traffic
from orchestrator.workloads.details import FIRST_ERROR, Details
from orchestrator.workloads.native import BASIC_COLUMNS, DETAIL_COLUMNS, detail_columns, write_tables

BAD_GATEWAY = 502


def write_field_trace(traffic: Traffic, names: list[str], path: Path, *, with_details: bool = True) -> None:
    """A native trace, whose time 0 is the first request. Earlier releases' agents recorded no details."""
    header = [*BASIC_COLUMNS, *(DETAIL_COLUMNS if with_details else ())]
    write_tables(header, (table.select(header) for table in _trace(traffic, pa.array(names))), path)


def are_replayed(traffic: pa.Table) -> np.ndarray:
    """The rows that a replay is given. It makes its own prefetches, and loses no bytes on the way."""
    return traffic["outcome"].to_numpy() <= FAILED


def details_to_replay(traffic: pa.Table) -> Details:
    """A response that was cut off fails. What no cache could keep has the size that came from the origin."""
    details = Details(*(traffic[column.name].to_numpy() for column in fields(Details)))
    is_failed = traffic["outcome"].to_numpy() == FAILED
    is_passed = is_failed | ((details.uncacheable > 0) & (details.marks & HEAD == 0))
    return replace(
        details,
        status=np.where(is_failed & (details.status < FIRST_ERROR), np.int16(BAD_GATEWAY), details.status),
        size=np.where(is_passed, traffic["origin_bytes"].to_numpy(), details.size),
    )


def _trace(traffic: Traffic, names: pa.Array) -> Iterator[pa.Table]:
    zero = None
    for table in regrouped((each.filter(are_replayed(each)) for each in traffic()), pieces.CHUNK):
        started, nodes = table["started"].to_numpy(), table["node"]
        zero = started[0] if zero is None else zero
        paths = pc.binary_join_element_wise("/", table["key"], "")
        columns = {
            "time": (started - zero).round(6),
            "object": paths,
            "client": nodes,
            "node": names.take(nodes),
        }
        yield pa.table(columns | detail_columns(details_to_replay(table)))
