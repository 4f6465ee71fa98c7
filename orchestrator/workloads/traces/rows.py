"""What every reader gives: blocks of rows, and an account of what it found and skipped."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.config.text import RAW_BYTE
from orchestrator.errors import InputError

UNREADABLE = "unreadable line"


@dataclass
class Rows:
    path: Path
    lines: np.ndarray  # each row's line number
    columns: dict[str, pa.Array]  # by role; trimmed text, or numbers from a binary file
    units: dict[str, float] = field(default_factory=dict)  # seconds or bytes, where a header names them
    expects_point: bool = (
        True  # false between semicolons, where 1.500 is as likely to be a thousand and a half
    )

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, keep: np.ndarray) -> "Rows":
        if keep.all():
            return self
        columns = {role: column.filter(keep) for role, column in self.columns.items()}
        return Rows(self.path, self.lines[keep], columns, self.units, self.expects_point)

    def has(self, role: str, *values: str) -> np.ndarray:
        return as_mask(pc.is_in(self.columns[role], pa.array(values)))

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {message}")

    def quote(self, role: str, row: int) -> str:
        return f"the {role} {shown(self.columns[role][int(row)].as_py())}"


@dataclass
class ReadNotes:
    """How a trace was read, and which of its rows were left out."""

    formats: dict[str, None] = field(default_factory=dict)  # an ordered set
    columns: dict[str, str] = field(default_factory=dict)  # role -> the file's name for it
    skipped: Counter[str] = field(default_factory=Counter)  # by reason
    first_skipped: dict[str, str] = field(default_factory=dict)  # reason -> file:line
    is_native: bool = False  # it has the columns in which Edgebed saves details
    slice_size: int | None = None  # of the agents that recorded it
    unused: dict[str, None] = field(default_factory=dict)  # columns that `details: true` would read
    skipped_ranges: int = 0  # rows that it would keep
    inferred: list[str] = field(default_factory=list)

    def skip(self, reason: str, path: Path, lines: np.ndarray) -> None:
        if len(lines):
            self.skipped[reason] += len(lines)
            self.first_skipped.setdefault(reason, f"{path}:{lines[0]}")

    def drop(self, reason: str, rows: Rows, unwanted: np.ndarray) -> Rows:
        self.skip(reason, rows.path, rows.lines[unwanted])
        return rows.where(~unwanted)


def as_mask(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def shown(text: object) -> str:
    """A piece of the user's file, safe and short enough for a message."""
    quoted = repr(str(text).replace(RAW_BYTE, "%"))
    return quoted if len(quoted) <= 80 else quoted[:77] + "..."
