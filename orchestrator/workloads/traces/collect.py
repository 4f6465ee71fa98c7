"""Reads a set of files as one trace."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa

from orchestrator.config.workload import TraceOptions
from orchestrator.errors import InputError
from orchestrator.workloads.traces.columns import wants_details
from orchestrator.workloads.traces.files import trace_files, unread_folders
from orchestrator.workloads.traces.gathering import Gathering
from orchestrator.workloads.traces.names import DETAIL_NAMES
from orchestrator.workloads.traces.readers.formats import read_rows
from orchestrator.workloads.traces.rows import UNREADABLE, ReadNotes, Rows
from orchestrator.workloads.traces.selection import how_to_keep, select_requests
from orchestrator.workloads.traces.trace import Trace
from orchestrator.workloads.traces.unpacking import Stream, read_each

_latest: dict[object, Trace] = {}  # a campaign asks for the same trace once a run


def read_trace(written: Path | list[Path], options: TraceOptions) -> Trace:
    paths = trace_files(written)
    versions = [(path, (facts := path.stat()).st_mtime_ns, facts.st_size) for path in paths]
    key = (*versions, options.model_dump_json(include=set(TraceOptions.model_fields)))
    if key not in _latest:
        _latest.clear()
        notes = ReadNotes(left_out=[f"{folder.name}/" for folder in unread_folders(written, paths)])
        _latest[key] = _read_files(paths, options, notes)
        pa.default_memory_pool().release_unused()
    return _latest[key]


def _read_files(paths: list[Path], options: TraceOptions, notes: ReadNotes) -> Trace:
    columns: Gathering | None = None
    read: list[Path] = []

    def add(stream: Stream) -> None:
        nonlocal columns
        read.append(stream.path)
        with ThreadPoolExecutor(1) as reader:
            for block in _read_ahead(read_rows(stream, options, notes), reader):
                with_details = wants_details(options) or bool(block.columns.keys() & DETAIL_NAMES.keys())
                if len(rows := select_requests(block, options, notes, with_details=with_details)):
                    columns = columns or Gathering(options, rows, with_details)
                    columns.add(rows)

    read_each(paths, notes, add)
    source = str((read or paths)[0]) + (f" and {len(read) - 1} more" if len(read) > 1 else "")
    unreadable, format = notes.skipped[UNREADABLE], "/".join(notes.formats)
    is_insisted_on = options.format and columns
    if 2 * unreadable > notes.skipped.total() + (columns.count if columns else 0) and not is_insisted_on:
        remedy = (
            f"To read only the lines that are in that format, set `format: {format}`"
            if columns
            else "Check the file"
        )
        raise InputError(
            f"{notes.first_skipped[UNREADABLE]}: this line is not in the {format} format, nor are most "
            f"others ({unreadable:,} in all). {remedy}"
        )
    if not columns:
        raise InputError(_no_requests(source, notes))
    return columns.finish(source, notes)


def _read_ahead(blocks: Iterator[Rows], reader: ThreadPoolExecutor) -> Iterator[Rows]:
    """The next block is unpacked and parsed while this one is gathered, for Arrow releases the GIL."""
    coming = reader.submit(lambda: next(blocks, None))
    while (block := coming.result()) is not None:
        coming = reader.submit(lambda: next(blocks, None))
        yield block


def _no_requests(source: str, notes: ReadNotes) -> str:
    if not notes.skipped:
        return f"{source}:1: it holds no requests. Is this the right file?"
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in notes.skipped.items())
    remedy = how_to_keep(notes.skipped.most_common(1)[0][0]) or "Is this the right file?"
    first = next(iter(notes.first_skipped.values()))
    return f"{first}: this row and all others were skipped ({reasons}). {remedy}"
