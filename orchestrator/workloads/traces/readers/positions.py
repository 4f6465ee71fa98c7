"""Knows the tables that have no header by their cells."""

import re
from collections.abc import Iterator
from pathlib import Path

from orchestrator.config.workload import TraceOptions
from orchestrator.errors import InputError
from orchestrator.trace_layouts import layouts_of
from orchestrator.trace_layouts.kinds import Positional
from orchestrator.workloads.traces.lines import BLANKS
from orchestrator.workloads.traces.names import UNUSED, roles_by_name
from orchestrator.workloads.traces.readers.headers import (
    DELIMITERS,
    HEAD_LINES,
    MAX_COLUMNS,
    Head,
    Table,
    split_line,
)
from orchestrator.workloads.traces.survey import Sample

LEAST_SHARE = 0.9  # of the first lines
LEAST_SHARE_OF_NUMBERS = 0.5  # since there a line that does not fit is an error, which names it

Split = list[tuple[int, list[str]]]  # lines that are no comments, with their numbers


def find_positional(path: Path, head: Head, options: TraceOptions) -> Table | None:
    """None if it has a header, or is in no known layout."""
    is_mapped = any(name.lower() != UNUSED for name in options.columns.values())
    is_asked_for = options.format not in (None, "csv")
    layouts = layouts_of(Positional, options.format)
    if _has_header(head, least_names=1 + is_asked_for):
        return None
    if is_asked_for:
        return _as_asked(path, head, layouts[0])
    hint = None
    for delimiter, layout in _fitting(head[:HEAD_LINES], layouts):
        table = _table(path, head, delimiter, layout)
        if layout.delimiters and is_mapped and len(layout.cells) > 1:
            continue
        if layout.delimiters and any(text.lstrip()[0].isalpha() for n, text in head if n < table.first_line):
            continue
        is_proven = not layout.fits or layout.fits(*(column.numbers for column in table.sample.columns))
        if is_proven and (not layout.delimiters or delimiter in layout.delimiters):
            return table
        hint = hint or (table if is_proven else None)
    if hint and hint.layout:
        raise InputError(
            f"{hint.sample.place}: these numbers have no header. Add one, such as `time,object,size`, or "
            f"set `columns: {{object: NUMBER, size: NUMBER}}`. Apart from the delimiter {hint.delimiter!r}, "
            f"they also look like {hint.layout.title}. If that is what they are, set `format: "
            f"{hint.layout.format}`"
        )
    return None


def _has_header(head: Head, least_names: int) -> bool:
    """One that names the object, above any line with a digit at its start."""
    for _, text in head[:HEAD_LINES]:
        if text.lstrip(f'{BLANKS}"-')[:1].isdecimal():
            return False
        found = (roles_by_name(split_line(text, each)[:MAX_COLUMNS]) for each in DELIMITERS)
        if any("object" in roles and len(roles) >= least_names for roles in found):
            return True
    return False


def _as_asked(path: Path, head: Head, layout: Positional) -> Table:
    def count(delimiter: str) -> int:
        return sum(_is_row(cells, layout) for _, cells in _split(head[:HEAD_LINES], delimiter))

    return _table(path, head, max((*layout.delimiters, *DELIMITERS), key=count), layout)


def _fitting(head: Head, layouts: list[Positional]) -> Iterator[tuple[str, Positional]]:
    """The layouts that most lines are in, each with its own delimiters first."""
    splits: dict[str, Split] = {}
    for layout in layouts:
        for delimiter in (*layout.delimiters, *DELIMITERS):
            if delimiter not in splits:
                splits[delimiter] = _split(head, delimiter)
            lines = [
                c for _, c in splits[delimiter] if not (layout.ignores and re.match(layout.ignores, c[0]))
            ]
            least = LEAST_SHARE_OF_NUMBERS if layout.delimiters else LEAST_SHARE
            if lines and sum(_is_row(cells, layout) for cells in lines) >= least * len(lines):
                yield delimiter, layout
                break


def _table(path: Path, head: Head, delimiter: str, layout: Positional) -> Table:
    lines = _split(head, delimiter)
    rows = [cells for _, cells in lines if _is_row(cells, layout)]
    first = next((number for number, cells in lines if cells[0].lstrip("-")[:1].isdecimal()), head[0][0])
    sample = Sample(f"{path}:{first}", list(layout.cells), rows, has_header=False)
    return Table(delimiter, sample, first, layout)


def _split(head: Head, delimiter: str) -> Split:
    lines = ((number, split_line(text, delimiter)) for number, text in head)
    return [(number, cells) for number, cells in lines if any(cells) and not cells[0].startswith("#")]


def _is_row(cells: list[str], layout: Positional) -> bool:
    width = len(layout.cells)
    if layout.spills and len(cells) > width and cells[-1]:
        kept = list(layout.cells).index(layout.spills) + 1
        cells = cells[:kept] + cells[kept - width :]
    patterns = [*layout.cells.values(), *[f"{layout.further}|"] * (len(cells) - width)]
    pairs = zip(patterns, cells, strict=False)
    return len(cells) >= width and all(re.fullmatch(pattern, cell, re.ASCII) for pattern, cell in pairs)
