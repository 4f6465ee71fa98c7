"""The columns that give a trace's details, gathered block by block."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from agent_node.ring import stable_hash
from agent_node.served import CACHEABLE, NO_STORE, UNCACHEABLE
from orchestrator.config.units import parse_duration
from orchestrator.config.workload import TraceOptions
from orchestrator.errors import InputError
from orchestrator.workloads.details import PARTIAL
from orchestrator.workloads.native import MARKS, VERSION
from orchestrator.workloads.reshape import MAX_SIZE
from orchestrator.workloads.traces.numbers import UNKNOWN_CELLS, decimals_of, has_doubtful_mark, read_numbers
from orchestrator.workloads.traces.readings import Readings
from orchestrator.workloads.traces.rows import Rows, as_mask
from orchestrator.workloads.traces.selection import MISSING
from orchestrator.workloads.traces.sizes import Sizes

# As in a Range or a Content-Range header. Several ranges in one header do not match.
_RANGE = r"(?i)^(?:bytes\s*[= ]\s*)?(?P<offset>\d*)\s*[-–]\s*(?P<last>\d*)(?:\s*/\s*(?:(?P<total>\d+)|\*))?$"
_BYTE_ROLES = ("sent", "offset", "last", "total", "wasted")
_YES, _NO = ("yes", "y", "true", "t", "1", "1.0"), ("no", "n", "false", "f", "0", "0.0")


class DetailColumns:
    """`finish` gives them by role, with NaN for a number that the row does not give."""

    def __init__(self, options: TraceOptions) -> None:
        self._bytes = {role: Sizes(options, role, unknown=-1) for role in _BYTE_ROLES}
        remedy = "Write seconds or a time such as 5m, or nothing for an object that never expires"
        self._lifetimes = Readings("lifetime", "decimal", decimals_of(options), remedy)
        self._blocks: list[dict[str, np.ndarray]] = []
        self._places: list[tuple[Path, np.ndarray]] = []

    def add(self, rows: Rows) -> None:
        """Each of the roles that it lacks counts as a column of empty cells."""
        empty, has_status = pa.repeat("", len(rows)), "status" in rows.columns
        for role in (*_BYTE_ROLES, *_WORDS, "range", "lifetime"):
            texts = rows.columns.setdefault(role, empty)
            rows.columns[role] = pc.if_else(
                rows.has(role, "-", *(UNKNOWN_CELLS if role in _BYTE_ROLES else ())), "", texts
            )
        _split_ranges(rows, is_strict=not has_status)
        for sizes in self._bytes.values():
            sizes.add(rows)
        self._add_lifetimes(rows)
        block = {role: _translated(rows, role, *_WORDS[role]) for role in _WORDS}
        block["uncacheable"] = np.where(block["uncacheable"], block["uncacheable"], block.pop("cacheable"))
        is_range = ~(rows.has("offset", "") & rows.has("last", ""))
        block["status"] = np.where(block["status"], block["status"], np.where(is_range, PARTIAL, 200))
        self._blocks.append(block)
        self._places.append((rows.path, rows.lines))

    def finish(self) -> dict[str, np.ndarray]:
        columns = {role: np.concatenate([block[role] for block in self._blocks]) for role in self._blocks[0]}
        for role, sizes in self._bytes.items():
            values = sizes.readings.finish()
            columns[role] = np.where(values < 0, np.nan, values)
        offset, is_range = columns["offset"], columns["status"] == PARTIAL
        self._refuse(is_range & (columns["last"] < offset), "this range ends before it begins")
        self._refuse(
            is_range & (offset >= columns["total"]) & (offset > 0),
            "this range begins beyond the end of its file",
        )
        return columns | {"lifetime": self._lifetimes.finish()}

    def _add_lifetimes(self, rows: Rows) -> None:
        texts = rows.columns["lifetime"]
        in_words = _translated(rows, "lifetime", _duration, np.float64)
        values = {
            way: np.where(read >= 0, read * rows.units.get("lifetime", 1), in_words)
            for way, read in read_numbers(pc.if_else(pc.equal(texts, ""), "-", texts)).items()
        }
        self._lifetimes.add(rows, values, is_doubtful=has_doubtful_mark(rows, "lifetime"))

    def _refuse(self, is_wrong: np.ndarray, problem: str) -> None:
        row = int(is_wrong.argmax())
        for path, lines in self._places if is_wrong.any() else ():
            if row < len(lines):
                raise InputError(
                    f"{path}:{lines[row]}: {problem}. Correct the row. A file's first byte is number 0"
                )
            row -= len(lines)


def _split_ranges(rows: Rows, *, is_strict: bool) -> None:
    """Beside a status, a range that cannot be read is a client's doing, and counts as none."""
    if rows.has("range", "").all():
        return
    found = pc.extract_regex(rows.columns["range"], _RANGE)
    if is_strict and len(wrong := np.flatnonzero(as_mask(found.is_null()) & ~rows.has("range", ""))):
        remedy = "Write it like 0-499, bytes=500- or bytes 0-499/1234"
        raise rows.error(wrong[0], f"cannot read {rows.quote('range', wrong[0])}. {remedy}")
    for role in ("offset", "last", "total"):
        part = pc.struct_field(found, role).fill_null("")
        part = pc.if_else(pc.less(pc.binary_length(part), len(str(MAX_SIZE))), part, "")  # as in 0-2**63
        rows.columns[role] = pc.if_else(pc.equal(rows.columns[role], ""), part, rows.columns[role])


def _translated(rows: Rows, role: str, translate: Callable[[str], Any], dtype: type) -> np.ndarray:
    """Reads each distinct text once. `translate` raises ValueError with a remedy."""
    encoded, values = rows.columns[role].dictionary_encode(), []
    places = encoded.indices.to_numpy()
    for text in encoded.dictionary.to_pylist():
        try:
            values.append(translate(text))
        except ValueError as remedy:
            row = int((places == len(values)).argmax())
            raise rows.error(row, f"cannot read {rows.quote(role, row)}. {remedy}") from None
    return np.array(values, dtype)[places]


def _duration(text: str) -> float:
    if text.lower() in ("", "inf", "infinity", "never"):
        return np.inf
    try:
        return parse_duration(text) if text[-1].isalpha() else np.nan
    except ValueError:
        return np.nan


def _status(text: str) -> int:
    if text and not re.match(r"[1-5]\d\d($|[., ])", text, re.ASCII):
        raise ValueError("Write an HTTP status, or turn the column off with `columns: {status: none}`")
    return int(text[:3] or 0)


def _uncacheable(text: str) -> int:
    word, reasons = text.lower(), list(UNCACHEABLE)
    if word not in (*reasons, *_YES, *_NO):
        raise ValueError(f"Write yes, no or a reason: {', '.join(reasons[1:])}")
    return reasons.index(word) if word in reasons else NO_STORE if word in _YES else CACHEABLE


def _cacheable(text: str) -> int:
    if text.lower() not in ("", *_YES, *_NO):
        raise ValueError("Write yes or no")
    return NO_STORE if text.lower() in _NO else CACHEABLE


def _version(text: str) -> int:
    if text in MISSING:
        return 0
    return int(text[1:], 16) if VERSION.fullmatch(text) else stable_hash(text) >> 1 or 1


def _marks(text: str) -> int:
    words = set(text.lower().split())
    if words - MARKS.keys():
        raise ValueError(f"Write any of these, with spaces between: {', '.join(MARKS)}")
    return sum(MARKS[word] for word in words)


_WORDS: dict[str, tuple[Callable[[str], int], type]] = {
    "status": (_status, np.int16),
    "uncacheable": (_uncacheable, np.int8),
    "cacheable": (_cacheable, np.int8),
    "version": (_version, np.int64),
    "marks": (_marks, np.uint8),
}
