"""Keeps a node's records on its own disk until the orchestrator has stored them on its."""

from __future__ import annotations

import contextlib
import logging
import os
import secrets
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Callable, Mapping

from agent_node.field import journal_files as files
from agent_node.field.journal_files import PART_BYTES, Haul, Part

log = logging.getLogger(__name__)
MAX_MEMORY_BYTES = 16 * 2**20  # for what the disk does not take
# What is collected within this time is never forced onto the card.
SYNC_AFTER_SECONDS = 1.5
IDLE_SYNC_AFTER_SECONDS = 30.0  # for entries that hold no request
TEND_SECONDS = 0.5


@dataclass
class _HeldPart:
    part: Part
    entries: list[bytes] = field(default_factory=list)
    size: int = 0
    is_full: bool = False
    written: int = 0  # entries
    offset: int = 0  # in its file, after those
    sync_at: float = float("inf")  # when its oldest entry that is safe nowhere must be
    must_be_safe: int = 0  # the entries that `sync_at` is for

    @property
    def end(self) -> int:
        return self.part.first + len(self.entries)


class Journal:
    """One thread writes and another syncs, so that neither serving nor writing waits for a slow card."""

    def __init__(self, folder: Path, campaign: str, heading: Callable[[], bytes]) -> None:
        """Each part starts with a `heading`, so that it can be read though those before it are lost."""
        self.campaign, self.stream = campaign, secrets.token_hex(6)
        self.trouble: str | None = None  # why the disk takes nothing
        self._folder, self._heading = folder, heading
        self._count = self._stored = 0
        self._held: list[_HeldPart] = []
        self._lock, self._writing = threading.Lock(), threading.Lock()
        self._has_work, self._closing = threading.Event(), threading.Event()
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._write, self._tend)]
        for thread in self._threads:
            thread.start()

    @property
    def unwritten_bytes(self) -> int:
        with self._lock:
            rests = (held.entries[max(held.written, self._stored - held.part.first) :] for held in self._held)
            return sum(len(entry) for rest in rests for entry in rest)

    def append(self, entry: bytes, *, is_urgent: bool) -> None:
        with self._lock:
            if not self._held or self._held[-1].is_full:
                if sum(held.size for held in self._held) >= MAX_MEMORY_BYTES:
                    self._count += 1  # the numbers that are missing tell the orchestrator of the loss
                    return
                self._held.append(_HeldPart(Part(self.campaign, self.stream, self._count)))
                self._add(self._heading(), is_urgent)
            self._add(entry, is_urgent)
        self._has_work.set()

    def collect(self, stored: Mapping[str, int], limit: int) -> Haul:
        """From any thread."""
        with self._writing, self._lock:
            self._stored = max(self._stored, stored.get(self.stream, 0))
            self._held = [held for held in self._held if not held.is_full or held.end > self._stored]
            in_memory = {held.part: held.entries[:] for held in self._held}
        return files.collect(self._folder, self.campaign, stored, limit, self.stream, in_memory)

    def close(self) -> None:
        self._closing.set()
        self._has_work.set()
        for thread in self._threads:
            thread.join()
        self._write_all()
        self._secure(float("inf"))

    def _add(self, entry: bytes, is_urgent: bool) -> None:
        held = self._held[-1]
        held.entries.append(entry)
        held.size += len(entry) + 8
        held.is_full = held.size > PART_BYTES * 7 // 8  # so that the last entry, too, fits the reserved room
        due = time.monotonic() + (SYNC_AFTER_SECONDS if is_urgent else IDLE_SYNC_AFTER_SECONDS)
        self._count += 1
        if due < held.sync_at:
            held.sync_at, held.must_be_safe = due, self._count

    def _write(self) -> None:
        while not self._closing.is_set():
            self._has_work.wait(TEND_SECONDS)
            self._has_work.clear()
            self._write_all()

    def _write_all(self) -> None:
        """Strictly in order: whoever reads the files takes a missing number for a loss."""
        try:
            with self._writing:
                for held in self._held[:]:
                    self._write_rest(held)
        except OSError as error:
            if self.trouble is None:
                log.error("the journal cannot be written, so records wait in memory: %s", error)
            self.trouble = error.strerror or str(error)
        else:
            self.trouble = None

    def _write_rest(self, held: _HeldPart) -> None:
        if not (entries := held.entries[held.written :]):
            return
        path = self._folder / held.part.name
        if not held.written:
            self._folder.mkdir(parents=True, exist_ok=True)
            for spare in files.spares(self._folder)[:1]:
                spare.rename(path)
        content = b"".join(files.frame(path.name, entry) for entry in entries)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
            file.seek(held.offset)
            file.write(content)
        held.written, held.offset = held.written + len(entries), held.offset + len(content)

    def _tend(self) -> None:
        while True:
            with contextlib.suppress(OSError):
                self._reserve()
            if self._closing.wait(TEND_SECONDS):
                return
            self._secure(time.monotonic())

    def _secure(self, now: float) -> None:
        for held in self._held[:]:
            with contextlib.suppress(OSError):
                if held.is_full and held.written == len(held.entries):
                    self._pack(held)
                elif held.written and held.sync_at <= now:
                    self._sync(held, now)

    def _sync(self, held: _HeldPart, now: float) -> None:
        with self._lock:
            is_needed = self._stored < held.must_be_safe or now == float("inf")
            safe = held.part.first + held.written if is_needed else self._stored
            held.sync_at = now + TEND_SECONDS if safe < held.end else float("inf")
            held.must_be_safe = held.end
        if is_needed:
            files.sync(self._folder / held.part.name)
            files.sync(self._folder)

    def _pack(self, held: _HeldPart) -> None:
        path = self._folder / held.part.name
        try:
            files.write_durably(path.with_name(path.name + files.PACKED), files.pack(held.entries))
            files.recycle(path)
        except OSError:  # no room: it stays plain
            files.sync(path)
            files.sync(self._folder)
        with self._lock:
            self._held = [other for other in self._held if other is not held]

    def _reserve(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        for _ in range(files.SPARE_FILES - len(files.spares(self._folder))):
            draft = self._folder / ".spare"
            with draft.open("wb") as file:
                os.posix_fallocate(file.fileno(), 0, PART_BYTES)
            draft.rename(self._folder / (files.SPARE + secrets.token_hex(6)))
