"""Tells a file's format from its content, and hands it to its reader."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.config.workload import TraceOptions
from orchestrator.workloads.traces.columns import roles_by_name, wants_details, with_detail_roles
from orchestrator.workloads.traces.files import BLANKS, HEAD, Lines, open_unpacked, read_lines, without_blanks
from orchestrator.workloads.traces.json_lines import read_json_lines
from orchestrator.workloads.traces.layout import Head, find_layout, fixed_layout
from orchestrator.workloads.traces.oracle_general import is_oracle_general, read_oracle_general
from orchestrator.workloads.traces.rows import ReadNotes, Rows
from orchestrator.workloads.traces.tables import read_table
from orchestrator.workloads.traces.web_logs import PATTERNS, read_log, read_w3c, with_plain_spaces

HEAD_LINES = 50
# A file is in the first of these formats that most of its first lines are in.
SIGNATURES = {
    "jsonl": r'^\[?\s*\{\s*("|$)|^\[$',  # an array too, for its reader to refuse
    **PATTERNS,
    "movielens": r"^\d+::\d+::[\d.]+::\d+$|^\d+\s+\d+\s+[0-5](\.[05])?\s+\d{9,10}$",
    "webcachesim": r"^\d+(\.\d+)?\s+\d+\s+\d+(\s+\d+)*$",
}


def read_rows(path: Path, options: TraceOptions, notes: ReadNotes) -> Iterator[Rows]:
    with open_unpacked(path) as file:
        if options.format == "oracle-general" or (not options.format and is_oracle_general(file.peek(HEAD))):
            notes.formats["oracle-general"] = None
            yield from read_oracle_general(path, file)
            return
        blocks = read_lines(path, file, options.encoding)
        for first in blocks:
            if head := _head(first):
                yield from _read_text(path, head, chain([first], blocks), options, notes)


def _head(block: Lines) -> Head:
    numbers = without_blanks(block).numbers[:HEAD_LINES].tolist()
    return [(number, block.texts[number - int(block.numbers[0])].as_py()) for number in numbers]


def _read_text(
    path: Path, head: Head, blocks: Iterator[Lines], options: TraceOptions, notes: ReadNotes
) -> Iterator[Rows]:
    mapping = {str(role): name for role, name in options.columns.items()}
    format = options.format or _detect([text.strip(BLANKS) for _, text in head], bool(mapping))
    layout = fixed_layout(format, head)
    notes.formats[format] = None
    if format == "jsonl":
        return read_json_lines(path, blocks, options, notes)
    if format == "w3c":
        return read_w3c(path, blocks, options, notes)
    if format in PATTERNS:
        return read_log(path, blocks, format, notes, with_ranges=wants_details(options))
    layout = layout or find_layout(path, head, mapping)
    roles = with_detail_roles(layout.header, layout.roles, options, notes)
    return read_table(path, blocks, replace(layout, roles=roles), notes)


def _detect(lines: list[str], is_mapped: bool) -> str:
    if any(line.lower().startswith("#fields:") for line in lines):
        return "w3c"
    texts = pa.array(lines)
    spaced = with_plain_spaces(texts)
    for format, signature in SIGNATURES.items():
        matches = pc.match_substring_regex(spaced if format in PATTERNS else texts, signature).to_pylist()
        if 2 * sum(matches) < len(lines) and not (format == "jsonl" and matches[0]):
            continue
        # Columns of numbers are in a fixed order only if nothing says otherwise.
        above = lines[: matches.index(True)]
        if format not in ("movielens", "webcachesim") or not (is_mapped or any(map(_is_text, above))):
            return format
    return "csv"


def _is_text(line: str) -> bool:
    return not line[0].isdecimal() and (line[0] != "#" or "object" in roles_by_name(line.split()))
