"""Delimited text: CSV, TSV and their kin."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.config.workload import TraceOptions
from orchestrator.errors import InputError
from orchestrator.workloads.traces.columns import choose_columns
from orchestrator.workloads.traces.lines import BLANKS, Lines, without_blanks
from orchestrator.workloads.traces.readers.headers import SPACES, Table
from orchestrator.workloads.traces.rows import NO_REQUEST, UNREADABLE, Choice, ReadNotes, Rows, as_mask, shown


def read_table(
    path: Path, blocks: Iterable[Lines], table: Table, options: TraceOptions, notes: ReadNotes
) -> Iterator[Rows]:
    choice = choose_columns(table.sample, options, notes, table.layout)
    if not table.sample.has_header:
        notes.remarks["no header"] = None
    unfinished = Lines(pa.array([], pa.string()), np.zeros(0, int))
    for block in blocks:
        start = int(np.searchsorted(block.numbers, table.first_line))
        lines, above = block.between(start), without_blanks(block.between(0, start))
        if not table.sample.has_header:  # so they may be rows, and no title
            notes.skip(UNREADABLE, path, above.numbers[~as_mask(pc.starts_with(above.texts, "#"))])
        if table.layout and table.layout.ignores:
            is_other = as_mask(
                pc.match_substring_regex(pc.utf8_trim(lines.texts, BLANKS), table.layout.ignores)
            )
            notes.skip(NO_REQUEST, path, lines.numbers[is_other])
            lines = lines.where(~is_other)
        lines = Lines(
            pa.concat_arrays([unfinished.texts, lines.texts]), np.append(unfinished.numbers, lines.numbers)
        )
        if table.delimiter == SPACES:
            lines = Lines(pc.utf8_trim(pc.replace_substring(lines.texts, "\t", " "), BLANKS), lines.numbers)
        texts = _unquoted(lines.texts, table.delimiter)
        if texts is None:
            cells, numbers, unfinished = _split_quoted(path, lines, table.delimiter)
        else:
            cells, numbers = _split_plain(texts, table.delimiter), lines.numbers
        yield _rows(path, cells, numbers, table, choice)
    if len(unfinished.numbers):
        raise InputError(
            f"{path}:{unfinished.numbers[0]}: a quote opens here and never closes. Close or remove it"
        )


def _unquoted(texts: pa.Array, delimiter: str) -> pa.Array | None:
    """None if some quotes are needed. R and many exports quote every text."""
    if len(delimiter) > 1 or not pc.any(pc.match_substring(texts, '"')).as_py():
        return texts
    cell = f'(?:"[^"{delimiter}]*"|[^"{delimiter}]*)'
    are_needless = pc.all(pc.match_substring_regex(texts, f"^{cell}(?:[{delimiter}]{cell})*$")).as_py()
    return pc.replace_substring(texts, '"', "") if are_needless and delimiter != SPACES else None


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


def _rows(path: Path, cells: pa.Array, numbers: np.ndarray, table: Table, choice: Choice) -> Rows:
    values, offsets = pc.utf8_trim(cells.flatten(), BLANKS), cells.offsets.to_numpy()
    starts, counts, width, layout = offsets[:-1], np.diff(offsets), len(table.sample.header), table.layout
    filled = np.append(0, np.cumsum(pc.binary_length(values).to_numpy() > 0))
    is_row = filled[offsets[1:]] > filled[starts]
    if layout or (counts != width).any():
        is_row &= ~(as_mask(pc.starts_with(values.take(starts), "#")) & ((counts != width) | bool(layout)))
    spills = is_row & (filled[offsets[1:]] > filled[starts + np.minimum(counts, width)])
    if layout and layout.spills and spills.any():
        mended = _rejoined(cells, spills, list(layout.cells).index(layout.spills), table)
        return _rows(path, mended, numbers, table, choice)
    misfits = (is_row & (counts <= max(choice.roles.values()))) | (spills & (not (layout and layout.further)))
    if len(wrong := np.flatnonzero(misfits)):
        row = int(wrong[0])
        raise InputError(
            f"{path}:{numbers[row]}: expected {width} fields, but "
            f"{shown(table.delimiter.join(cells[row].as_py()))} has {counts[row]}. Correct the line. A "
            "field that contains the delimiter needs quotes"
        )
    columns = {role: values.take(starts[is_row] + column) for role, column in choice.roles.items()}
    rows = Rows(path, numbers[is_row], columns, choice, expects_point=table.delimiter != ";")
    return rows.where(~_is_header(rows, table)) if table.sample.has_header else rows


def _rejoined(cells: pa.Array, spills: np.ndarray, column: int, table: Table) -> pa.Array:
    """The surplus fields of these rows belong to the one column that may hold the delimiter."""
    mended = cells.filter(spills).to_pylist()
    for row in mended:
        end = column + 1 + len(row) - len(table.sample.header)
        row[column:end] = [table.delimiter.join(row[column:end])]
    order = np.where(spills, len(cells) + np.cumsum(spills) - 1, np.arange(len(cells)))
    return pa.concat_arrays([cells, pa.array(mended, cells.type)]).take(order)


def _is_header(rows: Rows, table: Table) -> np.ndarray:
    """Files that were joined end to end repeat it."""
    header = table.sample.header
    return np.logical_and.reduce(
        [rows.has(role, header[column]) for role, column in rows.choice.roles.items()]
    )
