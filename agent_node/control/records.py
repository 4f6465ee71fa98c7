"""What a node reports of each request, prefetch and sensor reading.

Spools and journals store these, a record as a list. So a field may be added at the end, with a
default, and none may move.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agent_node.policy import Payload
from agent_node.served import ServedRecord


class RequestRecord(NamedTuple):
    """A request of the workload, as the node's replay client saw it. Times are seconds into the run."""

    number: int
    outcome: int
    via: int
    shared: bool
    started: float
    latency: float
    lateness: float  # from when it was due until it was issued
    error: str | None
    wrong_bytes: bool = False  # the response was not the object
    marks: int = 0  # REVALIDATED and STALE, as in `ServedRecord`

    @classmethod
    def read(cls, row: list[Any]) -> RequestRecord:
        record = cls(*row)
        if record.error and len(row) <= cls._fields.index("wrong_bytes"):  # the first release had only words
            return record._replace(wrong_bytes=record.error.startswith("wrong bytes"))
        return record


class PrefetchRecord(NamedTuple):
    request: int  # how far the run had got when the policy asked
    source: int
    size: int
    seconds: float


class SensorRecord(NamedTuple):
    seconds: float
    values: dict[str, float | None]  # None is a gap


@dataclass
class Records:
    requests: list[RequestRecord] = field(default_factory=list)
    served: list[ServedRecord] = field(default_factory=list)
    prefetches: list[PrefetchRecord] = field(default_factory=list)
    sensors: list[SensorRecord] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # tracebacks of the policy


@dataclass
class RecordBatch:
    run: str
    boot: str  # the agent's process, since each numbers its batches from 0
    number: int
    records: Records

    @property
    def name(self) -> str:
        return f"{self.run}/{self.boot}/{self.number}"

    def to_payload(self) -> Payload:
        lists = {kind: rows for kind, rows in vars(self.records).items() if rows}
        return {**lists, "run": self.run, "boot": self.boot, "number": self.number, "name": self.name}

    @classmethod
    def from_payload(cls, payload: Payload) -> RecordBatch:
        records = Records(
            [RequestRecord.read(row) for row in payload.get("requests", ())],
            [ServedRecord.read(row) for row in payload.get("served", ())],
            [PrefetchRecord(*row) for row in payload.get("prefetches", ())],
            [SensorRecord(*row) for row in payload.get("sensors", ())],
            payload.get("failures", []),
        )
        return cls(payload["run"], payload["boot"], payload["number"], records)


@dataclass
class Receipt:
    name: str  # of the batch that arrived

    def to_payload(self) -> Payload:
        return {"name": self.name}

    @classmethod
    def from_payload(cls, payload: Payload) -> Receipt:
        return cls(str(payload["name"]))
