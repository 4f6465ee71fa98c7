"""What a field campaign has recorded. It may be far larger than memory, so its rows come in pieces."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from agent_node.cluster import FAILED, FROM_ORIGIN, Cluster
from agent_node.served import CONTINUES, PREFETCHED
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import NodeLog, SensorReading
from orchestrator.training.checkpoint import Checkpoint

# A row for each `ServedRecord`, which explains the columns, and for each prefetch.
TRAFFIC = pa.schema(
    {
        "started": pa.float64(),  # seconds
        "node": pa.int16(),  # an index into the cluster's names, as `via` is
        "key": pa.string(),  # empty for a prefetch
        "size": pa.int64(),
        "outcome": pa.int8(),
        "via": pa.int16(),  # the peer that the bytes came from or through, else -1
        "shared": pa.bool_(),
        "latency": pa.float32(),  # seconds
        "status": pa.int16(),
        "sent": pa.int64(),
        "peer_bytes": pa.int64(),
        "origin_bytes": pa.int64(),
        "offset": pa.int64(),
        "total": pa.int64(),
        "uncacheable": pa.int8(),
        "lifetime": pa.float32(),
        "version": pa.int64(),
        "marks": pa.uint8(),
        "uploaded": pa.int64(),
    }
)
# Each call reads anew, and gives tables of TRAFFIC in the order in which the rows started.
Traffic = Callable[[], Iterator[pa.Table]]


def of_whole_objects(table: pa.Table) -> pa.Table:
    """Adds the columns after `latency` to rows that each moved all of an object, as earlier releases' did."""
    size, outcome, via = (table[name].to_numpy() for name in ("size", "outcome", "via"))
    is_failed, is_ahead = outcome == FAILED, outcome == PREFETCHED
    known = {
        "status": np.where(is_failed, 502, 200),
        "sent": size * (outcome < FAILED),
        "peer_bytes": size * ((via >= 0) & ~is_failed),
        "origin_bytes": size * ((outcome == FROM_ORIGIN) | (is_ahead & (via < 0))),
        "lifetime": np.full(len(table), np.inf),
    }
    zeros = np.zeros(len(table), np.int64)
    for column in list(TRAFFIC)[TRAFFIC.get_field_index("status") :]:
        table = table.append_column(column, pa.array(known.get(column.name, zeros), column.type))
    return table


def are_requests(traffic: pa.Table) -> np.ndarray:
    """False for prefetches, for a response's later slices, and for bytes that no client asked for."""
    return (traffic["outcome"].to_numpy() <= FAILED) & (traffic["marks"].to_numpy() & CONTINUES == 0)


class Turn(NamedTuple):
    begin: float
    end: float
    run: int  # its number


class Gap(NamedTuple):
    """A time in which a node's requests, if it had any, are not in the record."""

    begin: float
    end: float
    node: str
    cause: str


class Milestone(NamedTuple):
    """A playbook's event, a change of plan, or the orchestrator's leaving or return."""

    seconds: float
    action: str
    target: str


@dataclass
class FieldLog:
    """One run. Its times are seconds since its first turn began, and go on through the others' turns."""

    run: Run
    mode: str
    cluster: Cluster  # with every node that has ever been in the campaign
    began: float  # Unix time
    turns: list[Turn]  # as far as they have come
    is_partial: bool  # the campaign has not ended
    nodes: dict[str, NodeLog]
    milestones: list[Milestone]
    gaps: list[Gap]
    degraded: list[str]  # all reasons but failed requests
    failure: str | None
    checkpoint: Checkpoint | None
    traffic: Traffic
    # Of `sensors`, `health` or `learning`, a piece at a time and in no set order. Node -1 is the cluster.
    readings: Callable[[str], Iterator[list[SensorReading]]]
    starts_empty: bool = False  # the caches were emptied for its first turn
    has_details: bool = False  # earlier releases' agents recorded only whole objects and their own failures


@dataclass
class FieldRecord:
    """The whole campaign. Its times are seconds since it began."""

    began: float  # Unix time
    seconds: float  # how far it has been recorded
    is_partial: bool
    turns: list[Turn]  # those still to come too
    milestones: list[Milestone]
    gaps: list[Gap]
    traffic: Traffic  # under all policies
    logs: list[FieldLog]  # of the runs that have had a turn; once the campaign has ended, of all
