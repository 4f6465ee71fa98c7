"""What an agent keeps on disk to take a field campaign up again: its assignment, clock and weights."""

from __future__ import annotations

import contextlib
import json
import logging
import os
from pathlib import Path

from agent_node import wire
from agent_node.field import journal_files
from agent_node.field.clock import CampaignClock
from agent_node.policy import Payload

log = logging.getLogger(__name__)
_CLOCK, _WEIGHTS = "clock", "weights-"
_CLOCK_BYTES = 512  # one sector, rewritten in place: a full disk takes it, and a power cut does not tear it


class Keepsakes:
    """A disk that refuses costs only the next restart, so nothing here raises."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._assignment = folder / journal_files.ASSIGNMENT
        self._seen: tuple[int, int] | None = None
        self._unsaved: bytes | None = None

    def new_assignment(self) -> bytes | None:
        """The stored one, if this process has not had it: it may come over SSH."""
        try:
            if self._unsaved:
                self.keep_assignment(self._unsaved)
            before, self._seen = self._seen, self._stamp()
            return None if before == self._seen else self._assignment.read_bytes()
        except OSError:
            return None

    def keep_assignment(self, message: bytes) -> None:
        self._unsaved = message
        with contextlib.suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            journal_files.write_durably(self._assignment, message)
            self._seen, self._unsaved = self._stamp(), None

    def clock(self, campaign: str) -> tuple[CampaignClock, str]:
        """With the run that the cached files were last served under."""
        with contextlib.suppress(OSError, ValueError, TypeError):
            owner, fields, run = json.loads((self._folder / _CLOCK).read_bytes())
            if owner == campaign:
                clock = CampaignClock(**fields)
                clock.resume()
                return clock, run
        return CampaignClock(), ""

    def keep_clock(self, campaign: str, clock: CampaignClock, run: str) -> None:
        clock.note()
        note = json.dumps([campaign, vars(clock), run]).encode().ljust(_CLOCK_BYTES)
        flags = os.O_WRONLY | os.O_CREAT
        with contextlib.suppress(OSError), open(os.open(self._folder / _CLOCK, flags, 0o600), "wb") as file:
            file.write(note)

    def weights(self, run: str, edition: int) -> dict[str, Payload]:
        with contextlib.suppress(OSError, ValueError):
            stored = wire.decode((self._folder / (_WEIGHTS + run)).read_bytes())
            return stored["weights"] if stored["edition"] == edition else {}
        return {}

    def keep_weights(self, run: str, edition: int, weights: dict[str, Payload]) -> None:
        with contextlib.suppress(OSError):
            message = wire.encode({"edition": edition, "weights": weights})
            journal_files.write_durably(self._folder / (_WEIGHTS + run), message)

    def forget(self) -> None:
        """All but records."""
        self._unsaved = None
        with contextlib.suppress(OSError):
            own = [self._assignment, self._folder / _CLOCK, *self._folder.glob(f"{_WEIGHTS}*")]
            for path in own + journal_files.spares(self._folder):
                path.unlink(missing_ok=True)

    def _stamp(self) -> tuple[int, int]:
        found = self._assignment.stat()
        return found.st_ino, found.st_mtime_ns
