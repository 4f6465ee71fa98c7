"""Tells a file's format from its content, and hands it to its reader."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from orchestrator.config.workload import TraceOptions
from orchestrator.errors import InputError
from orchestrator.trace_layouts import layouts_of
from orchestrator.trace_layouts.kinds import LogLine
from orchestrator.workloads.traces.lines import Lines, read_text, split_lines, without_blanks
from orchestrator.workloads.traces.readers.envelopes import find_envelope
from orchestrator.workloads.traces.readers.headers import HEAD_LINES, find_table
from orchestrator.workloads.traces.readers.json_records import read_json_lines, read_json_values
from orchestrator.workloads.traces.readers.logs import find_log, read_log
from orchestrator.workloads.traces.readers.parquet import is_parquet, read_parquet
from orchestrator.workloads.traces.readers.positions import find_positional
from orchestrator.workloads.traces.readers.records import find_records, read_records
from orchestrator.workloads.traces.readers.tables import read_table
from orchestrator.workloads.traces.readers.w3c import read_w3c
from orchestrator.workloads.traces.rows import SURVEYED, ReadNotes, Rows
from orchestrator.workloads.traces.unpacking import HEAD, Stream

_JSON_OVER_LINES = re.compile(r'\s*(\[\s*\{|\{[ \t]*\n\s*")')  # an array, or records that are indented
_JSON_LINE = re.compile(r'\{\s*"')
_VARNISHLOG = re.compile(r"\*+ +<< (Request|BeReq|Session) +>>|\d+ (Begin|CLI) +[cb-] ")


def read_rows(stream: Stream, options: TraceOptions, notes: ReadNotes) -> Iterator[Rows]:
    path, head = stream.path, stream.file.peek(HEAD)
    if options.format == "parquet" or is_parquet(head):
        notes.formats["parquet"] = None
        yield from read_parquet(stream, options, notes)
    elif layout := find_records(path, head, options.format):
        notes.formats[layout.format] = None
        yield from read_records(path, stream.file, layout, options, notes)
    else:
        texts = read_text(path, stream.file, options.encoding)
        start = next(texts, "")
        if options.format in (None, "jsonl") and _JSON_OVER_LINES.match(start):
            notes.formats["jsonl"] = None
            yield from read_json_values(path, chain([start], texts), options, notes)
            return
        blocks = split_lines(path, chain([start], texts))
        for first in blocks:
            if len(without_blanks(first).numbers):
                yield from _read_lines(path, first, chain([first], blocks), options, notes)


def _read_lines(
    path: Path, first: Lines, blocks: Iterator[Lines], options: TraceOptions, notes: ReadNotes
) -> Iterator[Rows]:
    start = without_blanks(first).between(0, SURVEYED)
    if options.format != "csv" and (envelope := find_envelope(start)):
        inner = without_blanks(envelope.opened(start))
        if rows := _read_log(path, inner, map(envelope.opened, blocks), options, notes):
            notes.remarks[f"each line is inside {envelope.title}"] = None
            return rows
    if rows := _read_log(path, start, blocks, options, notes):
        return rows
    if not options.format and _VARNISHLOG.match(start.texts[0].as_py()):
        raise InputError(
            f"{path}:{start.numbers[0]}: this is varnishlog's output. Use the output of varnishncsa instead"
        )
    untrimmed = first.texts.take(start.numbers - first.numbers[0]).to_pylist()
    head = list(zip(start.numbers.tolist(), untrimmed, strict=True))
    table = find_positional(path, head, options) or find_table(path, head, options)
    notes.formats[table.layout.format if table.layout else options.format or "csv"] = None
    return read_table(path, blocks, table, options, notes)


def _read_log(
    path: Path, start: Lines, blocks: Iterator[Lines], options: TraceOptions, notes: ReadNotes
) -> Iterator[Rows] | None:
    """None for a table."""
    head, format = start.texts[:HEAD_LINES].to_pylist(), options.format
    if format == "w3c" or (not format and any(line.lower().startswith("#fields:") for line in head)):
        notes.formats["w3c"] = None
        return read_w3c(path, blocks, options, notes)
    are_records = [bool(_JSON_LINE.match(line)) for line in head]
    if format == "jsonl" or (not format and head and (are_records[0] or 2 * sum(are_records) >= len(head))):
        notes.formats["jsonl"] = None
        return read_json_lines(path, blocks, options, notes)
    if layout := find_log(start, layouts_of(LogLine, format), is_asked_for=bool(format)):
        notes.formats[layout.format] = None
        return read_log(path, blocks, layout, options, notes)
    return None
