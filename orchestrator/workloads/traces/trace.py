"""A trace as read: in order of time, and not yet tied to a testbed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from agent_node.ring import stable_hash
from orchestrator.errors import InputError, suggest
from orchestrator.workloads.details import Details
from orchestrator.workloads.traces.rows import ReadNotes, counted, shown

MAX_NAMED = 5  # files that were left out

# Spreadsheets and data frames write 1234 as 1,234, 1.234 or 1234.0. With three points it is an address.
_INTEGER = re.compile(
    r"([-+]?\d{1,40}|\d{1,3}(?:[, \xa0\u202f'’]\d{3}){1,9}|\d{1,3}(?:\.\d{3}){1,2})(?:[.,]00?)?", re.ASCII
)


class Named(NamedTuple):
    numbers: np.ndarray  # for each request
    names: pa.Array  # for each number


@dataclass(frozen=True, eq=False)
class Trace:
    source: str  # how messages name it
    times: np.ndarray  # seconds from 0
    objects: Named  # numbered in order of first request
    sizes: np.ndarray  # for each object; 0 where the trace gives none
    clients: Named | None
    nodes: Named | None
    first_lines: dict[str, str]  # node name -> file:line
    is_timed: bool
    out_of_order: int  # rows earlier than the one before them
    resized: int  # objects with more than one size
    notes: ReadNotes
    details: Details | None = None  # of whole files, not yet of slices; a size may be UNKNOWN

    def reading(self) -> str:
        """How it was read, in one line."""
        notes = self.notes
        titles = "; ".join(layout.title for layout in notes.layouts)
        span = f" over {self.times[-1]:,.0f} s" * self.is_timed
        parts = [
            f"read as {', '.join(notes.formats)}" + f" ({titles})" * bool(titles),
            f"{counted(len(self.times), 'request')} for {counted(len(self.objects.names), 'object')}{span}",
            ", ".join(f"{role}={name}" for role, name in notes.columns.items()),
            *self.remarks(),
        ]
        if notes.skipped.total():
            reasons = ", ".join(f"{reason}: {count:,}" for reason, count in notes.skipped.most_common())
            parts.append(f"skipped {counted(notes.skipped.total(), 'row')} ({reasons})")
        return "; ".join(filter(None, parts))

    def remarks(self) -> list[str]:
        notes = self.notes
        files = ", ".join(notes.left_out[:MAX_NAMED]) + " and others" * (len(notes.left_out) > MAX_NAMED)
        remarks = [*notes.remarks, *(layout.remark for layout in notes.layouts)]
        remarks.append("no sizes, so `object_size` is used" * (not self.sizes.any()))
        remarks.append(f"names include the host, one of {notes.hosts:,}" * bool(notes.hosts))
        remarks.append(f"left out {files}" * bool(files))
        return list(dict.fromkeys(filter(None, remarks)))

    def notices(self, *, suggests_details: bool) -> list[str]:
        """What was inferred or is in doubt, what will fail, and what `details: true` would read."""
        notes, left_out = self.notes, []
        if notes.skipped_ranges:
            left_out.append(f"{notes.skipped_ranges:,} rows with status 206")
        if notes.unused:
            left_out.append(
                f"the column{'s' * (len(notes.unused) > 1)} {', '.join(map(shown, notes.unused))}"
            )
        advice = (
            f"left out {' and '.join(left_out)}. To read ranges, lifetimes and cacheability, "
            "set `details: true`; `details: false` ends this warning"
        )
        failed = int((self.details.failed & ~self.details.continues).sum()) if self.details else 0
        errors = (
            [f"{failed:,} of its requests failed, and count as failed under every policy"] if failed else []
        )
        return [*notes.warnings, *errors, *([advice] if left_out and suggests_details else [])]

    def homes(self, node_names: Sequence[str]) -> np.ndarray:
        """Each request's node: by name, else by client, else in turn."""
        if self.nodes:
            written = self.nodes.names.to_pylist()
            return np.array([self._node(name, node_names) for name in written], np.int16)[self.nodes.numbers]
        count = len(node_names)
        in_turn = np.resize(np.arange(count, dtype=np.int16), len(self.times))
        if not self.clients:
            return in_turn
        by_client = np.array(
            [-1 if number is None else number % count for number in self._client_numbers], np.int16
        )
        homes = by_client[self.clients.numbers]
        return np.where(homes < 0, in_turn, homes)

    @cached_property
    def _client_numbers(self) -> list[int | None]:
        return [_client_number(name) for name in self.clients.names.to_pylist()] if self.clients else []

    def _node(self, name: str, node_names: Sequence[str]) -> int:
        if name not in node_names:
            raise InputError(
                f"{self.first_lines[name]}: the inventory has no node named {shown(name)}. "
                f"{suggest(name[:100], node_names)} "
                "To spread these names over the nodes instead, set `columns: {client: node}`"
            )
        return node_names.index(name)


def _client_number(name: str) -> int | None:
    if name in ("", "-"):
        return None
    integer = _INTEGER.fullmatch(name)
    return int(re.sub("[^-0-9]", "", integer[1])) if integer else stable_hash(normalize("NFC", name))
