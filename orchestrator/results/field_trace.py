"""A field campaign's traffic as a trace."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import starmap
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from agent_node.cluster import FAILED, FROM_ORIGIN, PEER
from agent_node.object_keys import path_of
from agent_node.served import HEAD, OVERLAPS, STALE, UNASKED
from orchestrator.results.analysis import pieces
from orchestrator.results.analysis.field_source import regrouped
from orchestrator.runs.field_log import Traffic
from orchestrator.workloads.details import FIRST_ERROR, Details
from orchestrator.workloads.native import BASIC_COLUMNS, DETAIL_COLUMNS, detail_columns, write_tables

BAD_GATEWAY = 502
DIRECTORY_SECONDS = 0.1  # ample for a directory update to reach the other nodes
WASTE_SECONDS = 60  # an agent writes off the rest of a response within this time of its last use


def write_field_trace(traffic: Traffic, names: list[str], path: Path, *, with_details: bool = True) -> None:
    """A native trace, whose time 0 is the first request. Earlier releases' agents recorded no details."""
    header = [*BASIC_COLUMNS, *(DETAIL_COLUMNS if with_details else ())]
    write_tables(header, (table.select(header) for table in _trace(traffic, pa.array(names))), path)


def with_waste(traffic: Traffic) -> Iterator[pa.Table]:
    """Adds `wasted`: what the origin sent for nobody, such as the rest of a file whose client had left.

    Those bytes are recorded later, in a row of their own. Here they go to the miss that caused them.
    """
    waiting: deque[tuple[pa.Table, np.ndarray]] = deque()
    for table in filter(len, traffic()):
        waiting.append((table, np.zeros(len(table), np.int64)))
        if (table["outcome"].to_numpy() == UNASKED).any():
            _assign_waste(waiting)
        while waiting[0][0]["started"][-1].as_py() < table["started"][-1].as_py() - WASTE_SECONDS:
            yield _with_column(*waiting.popleft())
    yield from starmap(_with_column, waiting)


def _with_column(table: pa.Table, wasted: np.ndarray) -> pa.Table:
    return table.append_column("wasted", pa.array(wasted))


def _assign_waste(waiting: deque[tuple[pa.Table, np.ndarray]]) -> None:
    """That of the newest table. After a stale response it is a refresh, which a replay makes itself."""
    newest = waiting[-1][0]
    paths = _paths(newest.filter(newest["outcome"].to_numpy() == UNASKED))
    causes: dict[str, tuple[np.ndarray, int, float] | None] = {}
    for table, wasted in waiting:
        outcome = table["outcome"].to_numpy()
        is_stale = table["marks"].to_numpy() & STALE > 0
        rows = np.flatnonzero(
            is_stale | (outcome == FROM_ORIGIN) | ((outcome == UNASKED) & (table is newest))
        )
        rows = rows[pc.is_in(_paths(table.take(rows)), paths).to_numpy(zero_copy_only=False)]
        for row, each in zip(rows.tolist(), table.take(rows).to_pylist(), strict=True):
            path, started = path_of(each["key"]), each["started"]
            if each["outcome"] != UNASKED:
                causes[path] = None if is_stale[row] else (wasted, row, started)
            elif (cause := causes.get(path)) and started - cause[2] <= WASTE_SECONDS:
                cause[0][cause[1]] += each["origin_bytes"]


def _paths(traffic: pa.Table) -> pa.Array:
    return pc.list_element(pc.split_pattern(traffic["key"].combine_chunks(), "#", max_splits=1), 0)


def _are_replayed(traffic: pa.Table) -> np.ndarray:
    """The rows that a replay is given. It makes its own prefetches and refreshes."""
    return traffic["outcome"].to_numpy() <= FAILED


def details_to_replay(traffic: pa.Table, objects: np.ndarray) -> Details:
    """Of rows from `with_waste`. A response that was cut off fails; one not kept has the size that came."""
    details = Details.of_records(traffic)
    is_failed = traffic["outcome"].to_numpy() == FAILED
    is_passed = is_failed | ((details.uncacheable > 0) & (details.marks & HEAD == 0))
    return replace(
        details,
        status=np.where(is_failed & (details.status < FIRST_ERROR), np.int16(BAD_GATEWAY), details.status),
        size=np.where(is_passed, traffic["origin_bytes"].to_numpy(), details.size),
        marks=np.where(_overlaps(traffic, objects, details), details.marks | OVERLAPS, details.marks),
        wasted=traffic["wasted"].to_numpy(),
    )


def _overlaps(traffic: pa.Table, objects: np.ndarray, details: Details) -> np.ndarray:
    """The rows that went to the origin before their node could have heard of another node's fetch."""
    started, nodes, outcome, latency = (
        traffic[n].to_numpy() for n in ("started", "node", "outcome", "latency")
    )
    fetches = np.flatnonzero(np.isin(outcome, (PEER, FROM_ORIGIN)) & ~details.bypasses)
    fetches = fetches[np.argsort(objects[fetches], kind="stable")]
    before, after = fetches[:-1], fetches[1:]
    is_unheard = started[after] < started[before] + latency[before] + DIRECTORY_SECONDS
    is_elsewhere = (objects[after] == objects[before]) & (nodes[after] != nodes[before])
    overlaps = np.zeros(len(traffic), bool)
    overlaps[after] = is_unheard & is_elsewhere & (outcome[after] == FROM_ORIGIN)
    return overlaps


def _trace(traffic: Traffic, names: pa.Array) -> Iterator[pa.Table]:
    zero = None
    for table in regrouped((each.filter(_are_replayed(each)) for each in with_waste(traffic)), pieces.CHUNK):
        started, nodes = table["started"].to_numpy(), table["node"]
        zero = started[0] if zero is None else zero
        paths = pc.binary_join_element_wise("/", table["key"], "")
        columns = {
            "time": (started - zero).round(6),
            "object": paths,
            "client": nodes,
            "node": names.take(nodes),
        }
        objects = table["key"].combine_chunks().dictionary_encode().indices.to_numpy()
        yield pa.table(columns | detail_columns(details_to_replay(table, objects)))
