"""The first release kept field records in the spool. They move to the journal, to wait for their campaign."""

from __future__ import annotations

import contextlib
import sqlite3
from pathlib import Path

from agent_node import wire
from agent_node.control import spool
from agent_node.field import journal_files
from agent_node.field.journal_files import Part

BATCHES_IN_A_PART = 1000


def move_field_records(agent_folder: Path) -> None:
    """On a full disk they stay in the spool, where no orchestrator confirms them."""
    path, folder = agent_folder / spool.FILE, agent_folder / journal_files.FOLDER
    if not path.exists():
        return
    with contextlib.suppress(sqlite3.Error, OSError), contextlib.closing(spool.Spool(path)) as stored:
        for run in stored.runs_with(wire.encode({"served": None})[2:-1]):
            folder.mkdir(exist_ok=True)
            while batches := stored.oldest(BATCHES_IN_A_PART, run):
                # Named by its content, so that a move which is cut short and repeated doubles nothing.
                part = Part(run, "_".join(batches[0][0].split("/")[1:]), 0)
                packed = journal_files.pack([message for _, message in batches])
                journal_files.write_durably(folder / (part.name + journal_files.PACKED), packed)
                stored.remove([name for name, _ in batches])
