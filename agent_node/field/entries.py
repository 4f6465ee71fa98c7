"""Writes a journal's entries. Their times are the node's uptime, which the orchestrator puts on its timeline.

An entry is a message with `at` and `run`, and any of a batch's lists of records. It says that every request
which ended since the entry before is in it. With an empty `run` the node stops recording, and says `why`.
One marked `outlasted` has a request that ended after its turn, and says nothing of what the node does now.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from agent_node import wire
from agent_node.control.records import Records
from agent_node.field.clock import CampaignClock, kernel, uptime
from agent_node.field.journal import Journal

OFF_DUTY = "its timetable had no turn"


class Entries:
    def __init__(self, folder: Path, campaign: str, names: list[str], clock: CampaignClock) -> None:
        self._names, self._clock = names, clock
        self.journal = Journal(folder, campaign, self._heading)

    def send(self, run: str, records: Records) -> int:
        """Returns the size of the entry."""
        lists = {kind: rows for kind, rows in vars(records).items() if rows}
        return self.add(run, is_urgent=bool(records.served), **lists)

    def add(self, run: str, *, is_urgent: bool = False, **content: Any) -> int:
        entry = wire.encode({"at": uptime(), "run": run, **content})
        self.journal.append(entry, is_urgent=is_urgent)
        return len(entry)

    def _heading(self) -> bytes:
        clock = self._clock
        offsets = {"least_offset": clock.offset, "offset": clock.now() - uptime()}
        return wire.encode({"names": self._names, "kernel": kernel(), **offsets})
