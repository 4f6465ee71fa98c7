"""Delimited text: CSV, TSV and their kin."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.errors import InputError
from orchestrator.workloads.traces.columns import units_of
from orchestrator.workloads.traces.files import BLANKS, Lines
from orchestrator.workloads.traces.layout import SPACES, Layout
from orchestrator.workloads.traces.rows import ReadNotes, Rows, as_mask, shown


def read_table(path: Path, blocks: Iterable[Lines], layout: Layout, notes: ReadNotes) -> Iterator[Rows]:
    notes.columns |= {role: layout.header[column] for role, column in layout.roles.items()}
    unfinished = Lines(pa.array([], pa.string()), np.zeros(0, int))
    for block in blocks:
        lines = block.between(int(np.searchsorted(block.numbers, layout.first_line)))
        lines = Lines(
            pa.concat_arrays([unfinished.texts, lines.texts]), np.append(unfinished.numbers, lines.numbers)
        )
        if layout.delimiter == SPACES:
            lines = Lines(pc.utf8_trim(pc.replace_substring(lines.texts, "\t", " "), BLANKS), lines.numbers)
        if len(layout.delimiter) == 1 and pc.any(pc.match_substring(lines.texts, '"')).as_py():
            cells, numbers, unfinished = _split_quoted(path, lines, layout.delimiter)
        else:
            cells, numbers = _split_plain(lines.texts, layout.delimiter), lines.numbers
        yield _rows(path, cells, numbers, layout)
    if len(unfinished.numbers):
        raise InputError(
            f"{path}:{unfinished.numbers[0]}: a quote opens here and never closes. Close or remove it"
        )


def _split_plain(texts: pa.Array, delimiter: str) -> pa.Array:
    return pc.ascii_split_whitespace(texts) if delimiter == SPACES else pc.split_pattern(texts, delimiter)


def _split_quoted(path: Path, lines: Lines, delimiter: str) -> tuple[pa.Array, np.ndarray, Lines]:
    """Also returns the lines of a last row whose quoted cell goes on in the next block."""
    # The blank line at the end becomes a row of its own, unless an open quote swallows it.
    texts = [text + "\n" for text in lines.texts.to_pylist()] + ["\n"]
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    cells, starts = [], [0]
    try:
        for row in reader:
            cells.append(row or [""])
            starts.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}:{lines.numbers[starts[-1]]}: {error}. Look for a quote left open") from None
    return pa.array(cells[:-1], pa.list_(pa.string())), lines.numbers[starts[:-2]], lines.between(starts[-2])


def _rows(path: Path, cells: pa.Array, numbers: np.ndarray, layout: Layout) -> Rows:
    values, offsets = pc.utf8_trim(cells.flatten(), BLANKS), cells.offsets.to_numpy()
    starts, counts = offsets[:-1], np.diff(offsets)
    filled = np.append(0, np.cumsum(pc.binary_length(values).to_numpy() > 0))
    is_row = filled[offsets[1:]] > filled[starts]
    spills = filled[offsets[1:]] > filled[starts + np.minimum(counts, len(layout.header))]
    misfits = is_row & ((counts <= max(layout.roles.values())) | (spills & (not layout.is_ragged)))
    if (counts != len(layout.header)).any():
        is_row &= ~(as_mask(pc.starts_with(values.take(starts), "#")) & (counts != len(layout.header)))
    if len(wrong := np.flatnonzero(misfits & is_row)):
        row = int(wrong[0])
        raise InputError(
            f"{path}:{numbers[row]}: expected {len(layout.header)} fields, but "
            f"{shown(layout.delimiter.join(cells[row].as_py()))} has {counts[row]}. "
            "Mend the line; a field that holds the delimiter needs quotes"
        )
    columns = {role: values.take(starts[is_row] + column) for role, column in layout.roles.items()}
    rows = Rows(
        path,
        numbers[is_row],
        columns,
        units_of(layout.header, layout.roles),
        expects_point=layout.delimiter != ";",
    )
    return rows.where(~_is_header(rows, layout))


def _is_header(rows: Rows, layout: Layout) -> np.ndarray:
    """Files that were joined end to end repeat it."""
    if layout.header[0] == "1":
        return np.zeros(len(rows), bool)
    return np.logical_and.reduce(
        [rows.has(role, layout.header[column]) for role, column in layout.roles.items()]
    )
