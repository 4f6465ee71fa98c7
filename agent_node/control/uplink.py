"""Gets a replay's records to the orchestrator: numbered, confirmed end to end, and resent from a spool."""

from __future__ import annotations

import itertools
import logging
import sqlite3
import threading
import time
from collections import Counter, OrderedDict
from pathlib import Path

from agent_node import wire
from agent_node.control import spool
from agent_node.control.connection import Connection
from agent_node.control.records import Receipt, RecordBatch, Records

log = logging.getLogger(__name__)
# A batch confirmed within this time never touches the card.
SPOOL_AFTER_SECONDS = 0.3
PROBE_SECONDS = 1.0
RESEND_WINDOW = 200
MAX_IN_FLIGHT = 10_000
MAX_MEMORY_BYTES = 16 * 2**20  # used only when the spool is full or cannot be written


class RecordUplink:
    """Messages arrive in order or not at all, so one is lost only once a later one is confirmed.

    A receipt that is merely late causes no resend, which would bury a recorder that is already behind.
    The disk is used from a thread of its own, so that serving never waits for it.
    """

    def __init__(
        self, connection: Connection, node: int, boot: str, folder: Path, spool_bytes: int = spool.MAX_BYTES
    ) -> None:
        self.dropped = 0  # batches given up for want of room
        self._connection = connection
        self._topic = connection.topics.up(node, "records")
        self._boot = boot
        self._numbers: Counter[str] = Counter()  # by run
        self._path, self._spool_bytes = folder / spool.FILE, spool_bytes
        self._spool: spool.Spool | None = None
        self._spooled = int(self._path.exists())  # counted when the thread first opens it
        self._in_memory: dict[str, tuple[float, bytes]] = {}
        self._lock = threading.Lock()
        self._in_flight: OrderedDict[str, None] = OrderedDict()
        self._confirmed: list[str] = []
        self._last_resent = ""
        self._probe_at = 0.0
        self._stopping, self._stirred = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._tend, name="uplink", daemon=True)

    @property
    def backlog(self) -> int:
        return len(self._in_memory) + self._spooled

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._stirred.set()
        self._thread.join()

    def send(self, run: str, records: Records) -> int:
        """Returns the size of the message."""
        name, message = self._numbered(run, records)
        self._in_memory[name] = time.monotonic(), message
        self._stirred.set()
        self._transmit(name, message)
        return len(message)

    def confirm(self, receipt: Receipt) -> None:
        name = receipt.name
        with self._lock:
            self._confirmed.append(name)
            while name in self._in_flight:
                self._in_flight.popitem(last=False)

    def _numbered(self, run: str, records: Records) -> tuple[str, bytes]:
        batch = RecordBatch(run, self._boot, self._numbers[run], records)
        self._numbers[run] += 1
        return batch.name, wire.encode(batch.to_payload())

    def _transmit(self, name: str, message: bytes) -> None:
        with self._lock:
            self._probe_at = time.monotonic() + PROBE_SECONDS
            self._in_flight[name] = None
            if len(self._in_flight) > MAX_IN_FLIGHT:
                self._in_flight.popitem(last=False)
            self._connection.publish(self._topic, message)

    def _tend(self) -> None:
        while not self._stopping.wait(0.1):
            self._update_spool(time.monotonic() - SPOOL_AFTER_SECONDS)
            if self.backlog and time.monotonic() > self._probe_at:
                self._transmit(*self._numbered("", Records()))  # its receipt tells what was lost before it
            self._stirred.clear()
            if not self.backlog and not self._stopping.is_set():
                self._stirred.wait()  # hundreds of containers may share a core
        self._update_spool(time.monotonic())
        if self._spool is not None:
            self._spool.close()

    def _update_spool(self, sent_before: float) -> None:
        with self._lock:
            confirmed, self._confirmed = self._confirmed, []
        from_disk = [name for name in confirmed if self._in_memory.pop(name, None) is None]
        waiting = self._in_memory.copy().items()
        overdue = [(name, message) for name, (sent, message) in waiting if sent <= sent_before]
        if not overdue and not self._spooled:
            return
        oldest: list[tuple[str, bytes]] = []
        try:
            if self._spool is None:
                self._spool = spool.Spool(self._path, self._spool_bytes)
            self._spool.remove(from_disk)
            self._spooled = len(self._spool)
            oldest = self._spool.oldest(RESEND_WINDOW) if confirmed else []
            self._spool.add(overdue)
        except (sqlite3.Error, OSError) as error:
            if self._spool is None:
                self._spooled = 0
            overdue = self._hold_in_memory(overdue, error)
        else:
            self._spooled += len(overdue)
            for name, _ in overdue:
                del self._in_memory[name]
        if confirmed and self._last_resent not in self._in_flight:
            self._resend((oldest + overdue)[:RESEND_WINDOW])

    def _resend(self, unconfirmed: list[tuple[str, bytes]]) -> None:
        with self._lock:
            not_lost = {*self._in_flight, *self._confirmed}
        for name, message in unconfirmed:
            if name not in not_lost:
                self._last_resent = name
                self._transmit(name, message)

    def _hold_in_memory(self, overdue: list[tuple[str, bytes]], cause: Exception) -> list[tuple[str, bytes]]:
        """Returns those that fit."""
        totals = itertools.accumulate(len(message) for _, message in overdue)
        kept = sum(total <= MAX_MEMORY_BYTES for total in totals)
        for name, _ in overdue[kept:]:
            if not self.dropped:
                log.error(
                    "records are being dropped, because the on-disk queue of unsent "
                    "records cannot store them (%s)",
                    cause,
                )
            del self._in_memory[name]
            self.dropped += 1
        return overdue[:kept]
