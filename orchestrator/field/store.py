"""Keeps what nodes deliver: first in a log, and whenever that has grown, in a compressed segment."""

import contextlib
import os
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path

import pyarrow as pa
from pydantic import TypeAdapter, ValidationError

from agent_node import wire
from agent_node.cluster import FAILED
from agent_node.field.journal_files import frame, sync, unframe, write_durably
from agent_node.policy import Payload
from agent_node.served import CONTINUES
from orchestrator.errors import InputError
from orchestrator.field import segments
from orchestrator.field.boots import Reading
from orchestrator.field.collected import Collected, Delivery
from orchestrator.field.segments import ReadingRow, Rows
from orchestrator.results.folder import read_json

LOG_BYTES = 16 * 2**20  # all that a resume reads again
RECENT_REQUESTS = 500
SNAPSHOT = "collected.json"  # as things stood after the last segment
_COLLECTED = TypeAdapter(Collected)


class Stored:
    """The records as they are at one moment. A campaign may be adding to them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        while True:
            self.collected, self.rows, self._log_size = self._read_snapshot(), Rows(), 0
            try:
                content = self._log_path.read_bytes()
                break
            except FileNotFoundError:  # it has just become a segment, or nothing has come since
                content = b""
                if len(self._read_snapshot().segments) == len(self.collected.segments):
                    break
        for message in unframe(self._log_path.name, content):
            self._apply(wire.decode(message))
            self._log_size += len(frame("", message))

    def requests(self, sources: Mapping[int, segments.Source]) -> Iterator[pa.Table]:
        sealed, tail = self.collected.segments, self.rows.requests_table()

        def read(number: int) -> pa.Table:
            is_tail = number == len(sealed)
            return tail if is_tail else segments.read_segment(self.folder, number, segments.REQUESTS)

        return segments.in_order([*sealed, segments.extents_of(tail)], read, sources)

    def readings(self) -> Iterator[pa.Table]:
        for number in range(len(self.collected.segments)):
            yield segments.read_segment(self.folder, number, segments.READINGS)
        yield self.rows.readings_table()

    @property
    def _log_path(self) -> Path:
        return self.folder / f"{len(self.collected.segments):06}.log"

    def _apply(self, record: Payload) -> None:
        if "delivery" in record:
            node, pieces, kernel, reading, is_all = record["delivery"]
            self.collected.add(
                Delivery(node, pieces, kernel, reading and Reading(*reading), is_all), self.rows
            )
        for row in record.get("readings", ()):
            self.rows.add_reading(*row)

    def _read_snapshot(self) -> Collected:
        path = self.folder / SNAPSHOT
        try:
            return _COLLECTED.validate_python(read_json(path)) if path.exists() else Collected()
        except ValidationError:
            raise InputError(f"{path}: this file is damaged. Restore it from a copy") from None


class Store(Stored):
    """For the holder of the result folder's lock, from any of its threads."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        sync(folder.parent)
        super().__init__(folder)
        self.lock = threading.RLock()
        self.trouble: str | None = None  # why the disk takes nothing
        self._seal_at, self._is_closed = LOG_BYTES, False
        for leftover in [*folder.glob(".*"), *(p for p in folder.glob("*.log") if p != self._log_path)]:
            leftover.unlink()
        with contextlib.suppress(FileNotFoundError):
            sync(self._log_path)  # a killed process may have written what it did not sync
        self._is_log_known = False  # to end at its last whole record, on disk

    def add(self, delivery: Delivery) -> list[ReadingRow] | None:
        """The readings in it, once it is on disk. None if it could not be stored, and so must come again."""
        with self.lock:
            before = len(self.rows.readings)
            if not self._append({"delivery": delivery}, durably=True):
                return None
            readings = self.rows.readings[before:]
            if self._log_size >= self._seal_at:
                with contextlib.suppress(OSError):  # the log keeps it all
                    self.seal()
            return readings

    def add_readings(self, readings: list[ReadingRow]) -> None:
        """The orchestrator's own, which are passed over while the disk is full."""
        with self.lock:
            self._append({"readings": readings}, durably=False)

    def stored_of(self, node: str) -> dict[str, int]:
        """How many entries of each stream the node may forget."""
        with self.lock:
            return dict(self.collected.counts.get(node, {}))

    def recent_latencies(self, node: str) -> list[float]:
        """Of the last requests that the node served, as far as the log has them."""
        streams = (stream for stream in self.collected.streams.values() if stream.node == node)
        source = next((s.sources.get(s.spans[-1].run) for s in reversed(list(streams)) if s.spans), None)
        recent = self.rows.served.get(-1 if source is None else source, [])[-RECENT_REQUESTS:]
        return [row.latency for row in recent if row.outcome < FAILED and not row.marks & CONTINUES]

    def close(self) -> None:
        """From now on it takes nothing, so that results can be made of it."""
        with self.lock:
            self._is_closed = True
            if self._log_size:
                with contextlib.suppress(OSError):
                    self.seal()

    def seal(self) -> None:
        """Turns the log into a segment."""
        with self.lock:
            sealed, log = self.collected.segments, self._log_path
            self._seal_at = self._log_size + LOG_BYTES // 16
            sealed.append(segments.write_segment(self.folder, len(sealed), self.rows))
            try:
                write_durably(self.folder / SNAPSHOT, _COLLECTED.dump_json(self.collected))
            except OSError:
                if len(self._read_snapshot().segments) < len(sealed):
                    sealed.pop()
                    raise
            self.rows, self._log_size, self._seal_at, self._is_log_known = Rows(), 0, LOG_BYTES, False
            log.unlink(missing_ok=True)

    def _append(self, record: Payload, *, durably: bool) -> bool:
        if self._is_closed:
            return False
        content = frame(self._log_path.name, wire.encode(record))
        try:
            with open(os.open(self._log_path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
                if not self._is_log_known:
                    file.truncate(self._log_size)
                    sync(self.folder)
                file.seek(self._log_size)
                file.write(content)
                file.flush()
                if durably or not self._is_log_known:
                    os.fsync(file.fileno())
        except OSError as error:
            self.trouble, self._is_log_known = error.strerror or str(error), False
            return False
        self._log_size, self._is_log_known = self._log_size + len(content), True
        if "delivery" in record:  # a small record may fit where these do not
            self.trouble = None
        self._apply(record)
        return True
