"""Gathers blocks of requests into the columns of one trace."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.config.workload import MAX_REQUESTS, TraceOptions
from orchestrator.workloads.details import Details
from orchestrator.workloads.traces.columns import wants_details
from orchestrator.workloads.traces.detail_columns import DetailColumns
from orchestrator.workloads.traces.hosts import with_hosts
from orchestrator.workloads.traces.names import DETAIL_NAMES
from orchestrator.workloads.traces.numbering import Numbering
from orchestrator.workloads.traces.plausibility import doubts
from orchestrator.workloads.traces.ranges import inferred_details, saved_details
from orchestrator.workloads.traces.rows import ReadNotes, Rows
from orchestrator.workloads.traces.sizes import Sizes, largest_sizes
from orchestrator.workloads.traces.times import Times
from orchestrator.workloads.traces.trace import Named, Trace

UNTIMED_RATE = 100  # requests a second, where the trace has no times
MAX_NODES = 2**15 - 1
_UNTIMED = f"no times, so {UNTIMED_RATE} requests a second"


class Gathering:
    def __init__(self, options: TraceOptions, first: Rows, with_details: bool) -> None:
        self.optional = {"size", "client", "host"}
        self.optional |= {"status", *DETAIL_NAMES} if wants_details(options) else set()
        self.roles, self.first_place = set(first.columns) - self.optional, f"{first.path}:{first.lines[0]}"
        self.details = DetailColumns(options) if with_details else None
        self.times = Times(options, first) if "time" in first.columns else None
        self.sizes = Sizes(options)
        self.numberings = {role: Numbering() for role in ("object", "client", "node")}
        self.first_lines: dict[str, str] = {}
        self.file_starts: dict[Path, int] = {}
        self.has_clients = False
        self.count = 0

    def add(self, rows: Rows) -> None:
        if odd := self.roles ^ (set(rows.columns) - self.optional):
            raise rows.error(
                0,
                f"only one of this line and {self.first_place} has a {min(odd)}. Give all lines the "
                "same fields, or use them as separate traces",
            )
        if self.count + len(rows) > MAX_REQUESTS:
            raise rows.error(0, f"the trace has over {MAX_REQUESTS:,} requests. Split it")
        self.has_clients |= "client" in rows.columns
        rows.columns = {"size": pa.repeat(0, len(rows)), "client": pa.repeat("", len(rows))} | rows.columns
        if "host" in rows.columns and "host" not in self.numberings and not rows.has("host", "").all():
            self.numberings["host"] = Numbering()
            self.numberings["host"].add(pa.repeat("", self.count))
        if "host" in self.numberings:
            rows.columns.setdefault("host", pa.repeat("", len(rows)))
        if self.times:
            self.times.add(rows)
        self.sizes.add(rows)
        if self.details:
            self.details.add(rows)
        for role in self.numberings.keys() & rows.columns.keys():
            self.numberings[role].add(rows.columns[role])
        if "node" in rows.columns:
            self._note_nodes(rows)
        self.file_starts.setdefault(rows.path, self.count)
        self.count += len(rows)

    def finish(self, source: str, notes: ReadNotes) -> Trace:
        present = self.roles | ({"client"} if self.has_clients else set())
        named = {role: Named(*self.numberings[role].finish()) for role in self.numberings.keys() & present}
        if "host" in self.numberings:
            named["object"] = with_hosts(named["object"], Named(*self.numberings["host"].finish()), notes)
        pa.default_memory_pool().release_unused()  # before sorting, which needs the most memory
        notes.warnings += self.sizes.warnings() + (self.times.warnings() if self.times else [])
        notes.remarks[f"times are {self.times.form}" if self.times else _UNTIMED] = None
        columns = {"size": self.sizes.readings.finish(), **(self.details.finish() if self.details else {})}
        times = self.times.finish() if self.times else np.arange(self.count) / UNTIMED_RATE
        falls = np.flatnonzero(times[1:] < times[:-1]) + 1
        if len(falls):
            order = self._order(times)
            times, columns = times[order], {role: column[order] for role, column in columns.items()}
            named = {role: Named(numbers[order], names) for role, (numbers, names) in named.items()}
            named["object"] = _by_first_request(named["object"])
        details: Details | None = None
        if self.details:
            columns |= {"time": times} | {role: each.numbers for role, each in named.items()}
            details = saved_details(columns, notes) if notes.is_native else inferred_details(columns, notes)
        objects = named["object"]
        row_sizes = details.size if details else columns["size"]
        sizes, resized = largest_sizes(row_sizes, objects.numbers, len(objects.names))
        trace = Trace(
            source,
            times,
            named["object"],
            sizes,
            clients=named.get("client"),
            nodes=named.get("node"),
            first_lines=self.first_lines,
            is_timed=self.times is not None,
            out_of_order=len(np.setdiff1d(falls, list(self.file_starts.values()), assume_unique=True)),
            resized=resized,
            notes=notes,
            details=details,
        )
        row_bytes = float(row_sizes.sum()) if not details and row_sizes.all() else 0
        has_moments = bool(self.times and self.times.are_moments)
        notes.warnings += doubts(trace, has_moments=has_moments, row_bytes=row_bytes)
        return trace

    def _order(self, times: np.ndarray) -> np.ndarray:
        """By time. Ties keep their order within a file, and the file that begins earlier goes first."""
        starts = list(self.file_starts.values())
        if len(starts) == 1:
            return np.argsort(times, kind="stable")
        files = np.split(np.arange(self.count, dtype=np.int32), starts[1:])
        rows = np.concatenate(sorted(files, key=lambda rows: (times[rows].min(), times[rows].max())))
        return rows[np.argsort(times[rows], kind="stable")]

    def _note_nodes(self, rows: Rows) -> None:
        names = pc.unique(rows.columns["node"])
        firsts = pc.index_in(names, rows.columns["node"]).to_pylist()
        for name, row in zip(names.to_pylist(), firsts, strict=True):
            self.first_lines.setdefault(name, f"{rows.path}:{rows.lines[row]}")
            if len(self.first_lines) > MAX_NODES:
                raise rows.error(row, f"over {MAX_NODES:,} nodes are named. Set `columns: {{client: node}}`")


def _by_first_request(objects: Named) -> Named:
    """So that the order of rows and files in which a trace was saved makes no difference."""
    encoded = pa.array(objects.numbers).dictionary_encode()
    return Named(encoded.indices.to_numpy(), objects.names.take(encoded.dictionary))
