"""Collects a field campaign's records from a node's files, and leaves its assignment there."""

from __future__ import annotations

import json
import os
import time
from pathlib import Path
from typing import Any, Iterator

from agent_node.field.journal_files import ASSIGNMENT, FOLDER, spares, write_durably
from agent_node.field.journal_files import collect as collect_files
from emulation.linux.process import Process, boot_id

from . import StepError, agent, standard_input
from .home import Home

RECORD_BYTES = 2**16


def collect(folder: str, campaign: str, stored: dict[str, int], limit: int) -> Iterator[bytes]:
    """A line of JSON, and then the pieces that it lists."""
    home = Home(folder)
    standing = (agent.health_response(home) or {}).get("field")
    runs = bool(standing or agent.process(home))
    # An agent that says nothing of its stream may be adding to any, so none of them may be deleted.
    haul = collect_files(
        _journal(home), campaign, stored if standing or not runs else {}, limit, _stream(standing)
    )
    uptime = time.clock_gettime(time.CLOCK_BOOTTIME)
    started = (Process.of(os.getpid()).started + 1) / os.sysconf("SC_CLK_TCK")  # at the latest
    heading = {
        "kernel": boot_id(),
        "uptime": uptime,
        "spent": max(uptime - started, 0.0),
        "standing": standing,
        "runs": runs,
        "pieces": [(piece.stream, piece.first, len(piece.packed)) for piece in haul.pieces],
        "streams": haul.streams,
        "backlog": haul.backlog,
    }
    content = b"".join([json.dumps(heading).encode(), b"\n", *(piece.packed for piece in haul.pieces)])
    for start in range(0, len(content), RECORD_BYTES):
        yield content[start : start + RECORD_BYTES]


def assign(folder: str, size: int) -> None:
    """The agent looks for a new one each second."""
    assignment, journal = standard_input.read(size), _journal(Home(folder))
    if len(assignment) < size:
        raise StepError("the campaign's instructions were cut short on the way to the node")
    journal.mkdir(parents=True, exist_ok=True)
    write_durably(journal / ASSIGNMENT, assignment)


def release(folder: str) -> None:
    journal = _journal(Home(folder))
    for path in [journal / ASSIGNMENT, *spares(journal)]:
        path.unlink(missing_ok=True)


def _journal(home: Home) -> Path:
    return home.folder / "data" / FOLDER


def _stream(standing: dict[str, Any] | None) -> str | None:
    return standing["stream"] if standing else None
