"""Field mode: the traffic that real clients made, and the journal that keeps it through a crash."""

import os
import struct
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agent_node import wire
from agent_node.control.records import RecordBatch, ServedRecord
from orchestrator.runs.run_log import RunLog
from orchestrator.workloads.workload import Workload

_LENGTH = struct.Struct("<I")


class FieldTraffic:
    def __init__(self) -> None:
        self.prefetch_times: list[float] = []
        self._objects: dict[str, int] = {}
        self._sizes = array("q")
        # object, home, outcome, via, shared, started, latency
        self._columns: list[array[Any]] = [array(code) for code in "ihbhbdf"]

    def add(self, node: int, served: ServedRecord) -> None:
        """An object keeps the largest size that it was seen with."""
        number = self._objects.setdefault(served.key, len(self._objects))
        if number == len(self._sizes):
            self._sizes.append(1)
        self._sizes[number] = max(self._sizes[number], served.size)
        row = number, node, served.outcome, served.via, served.shared, served.started, served.latency
        for column, value in zip(self._columns, row, strict=True):
            column.append(value)

    def fill(self, log: RunLog) -> None:
        order = np.argsort(self._columns[5], kind="stable")
        objects, homes, log.outcome, log.via, shared, started, log.latency = (
            np.asarray(column)[order] for column in self._columns
        )
        log.shared, log.started = shared.astype(bool), started
        times = started - started[:1] if len(started) else started
        log.workload = Workload(times, objects, homes, np.asarray(self._sizes), list(self._objects))
        positions = np.searchsorted(started, self.prefetch_times).tolist()
        log.prefetches = [
            ahead._replace(request=n) for ahead, n in zip(log.prefetches, positions, strict=True)
        ]


def no_traffic() -> Workload:
    return Workload(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int16), np.zeros(0, np.int64), [])


class JournalEntry(NamedTuple):
    node: int
    batch: RecordBatch
    seconds: float  # into the run, when it arrived


class Journal:
    """Versioned messages, each after its length. A batch is here before its node is told to forget it."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.open("a+b")

    def entries(self) -> Iterator[JournalEntry]:
        """What an earlier attempt wrote. A last entry that a crash cut short is removed."""
        self._file.seek(0)
        whole = 0
        while len(header := self._file.read(_LENGTH.size)) == _LENGTH.size:
            (length,) = _LENGTH.unpack(header)
            message = self._file.read(length)
            if not message or len(message) < length:
                break
            whole = self._file.tell()
            stored = wire.decode(message)
            yield JournalEntry(stored["node"], RecordBatch.from_payload(stored["batch"]), stored["seconds"])
        self._file.truncate(whole)

    def append(self, entry: JournalEntry) -> None:
        message = wire.encode({**entry._asdict(), "batch": entry.batch.to_payload()})
        self._file.write(_LENGTH.pack(len(message)) + message)
        self._file.flush()

    def close(self) -> None:
        os.fsync(self._file.fileno())
        self._file.close()
