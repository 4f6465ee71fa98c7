"""JSON records: one a line, one after another, or in an array."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.config.workload import TraceOptions
from orchestrator.errors import InputError
from orchestrator.workloads.traces.columns import choose_columns
from orchestrator.workloads.traces.lines import BLANKS, MAX_LINE, Lines, without_blanks
from orchestrator.workloads.traces.names import DETAIL_NAMES
from orchestrator.workloads.traces.readers.headers import MAX_COLUMNS
from orchestrator.workloads.traces.rows import SURVEYED, ReadNotes, Rows
from orchestrator.workloads.traces.survey import Sample

MAX_DEPTH = 4  # of keys that can play a role

Record = dict[str, Any]
Route = tuple[str, ...]  # of keys, to a nested value
Block = tuple[np.ndarray, list[Record]]  # with each record's line number

# Numbers stay text, to be checked as those of any other format are.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
_BETWEEN = re.compile(rf"[\[\],\s{BLANKS}]*")


def read_json_lines(
    path: Path, blocks: Iterable[Lines], options: TraceOptions, notes: ReadNotes
) -> Iterator[Rows]:
    return _read(path, (_parse_lines(path, lines) for lines in map(without_blanks, blocks)), options, notes)


def read_json_values(
    path: Path, texts: Iterable[str], options: TraceOptions, notes: ReadNotes
) -> Iterator[Rows]:
    return _read(path, _parse_values(path, texts), options, notes)


def encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()


def _read(path: Path, blocks: Iterable[Block], options: TraceOptions, notes: ReadNotes) -> Iterator[Rows]:
    choice, routes = None, []
    for numbers, records in blocks:
        if not records:
            continue
        if not choice:
            first = records[:SURVEYED]
            routes = list(dict.fromkeys(leaf for record in first for leaf in _leaves(record)))[:MAX_COLUMNS]
            rows = list(zip(*(_texts(first, route) for route in routes), strict=True))
            header = [encodable(".".join(route)) for route in routes]
            choice = choose_columns(Sample(f"{path}:{numbers[0]}", header, rows), options, notes)
        columns = {
            role: pa.array(_texts(records, routes[column], takes_lists=role in DETAIL_NAMES), pa.string())
            for role, column in choice.roles.items()
        }
        yield Rows(
            path, numbers, {role: pc.utf8_trim(each, BLANKS) for role, each in columns.items()}, choice
        )


def _parse_lines(path: Path, lines: Lines) -> Block:
    records = []
    for number, text in zip(lines.numbers.tolist(), lines.texts.to_pylist(), strict=True):
        try:
            records.append(_record(_DECODER.decode(text)))
        except (ValueError, RecursionError) as error:
            remedy = "Write one whole {...} on each line"
            raise InputError(f"{path}:{number}: not a JSON record: {_problem(error)}. {remedy}") from None
    return lines.numbers, records


def _parse_values(path: Path, texts: Iterable[str]) -> Iterator[Block]:
    """An array is read piece by piece, since it may be larger than memory."""
    text, line, open_arrays, failure = "", 1, 0, None
    for more in texts:
        text, at, numbers, records, failure = text + more, 0, [], [], None
        while between := _BETWEEN.match(text, at):
            open_arrays += between[0].count("[") - between[0].count("]")
            line, at = line + between[0].count("\n"), between.end()
            if at == len(text):
                break
            try:
                value, end = _DECODER.raw_decode(text, at)
                records.append(_record(value))
            except (ValueError, RecursionError) as error:
                failure = _problem(error)  # or else the record goes on in the next piece
                break
            numbers.append(line)
            line, at = line + text.count("\n", at, end), end
        yield np.array(numbers, int), records
        if len(text := text[at:]) > MAX_LINE:
            break
    if failure:
        raise InputError(f"{path}:{line}: not a JSON record: {failure}. Correct the record that begins here")
    if open_arrays:
        raise InputError(f"{path}:{line}: the JSON array never closes. The file is cut off: copy it again")


def _record(value: Any) -> Record:
    if not isinstance(value, dict):
        raise ValueError("it is not an object")
    return value


def _problem(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"{error.msg.removesuffix(' at')} at column {error.colno}"
    return "it is nested too deeply" if isinstance(error, RecursionError) else str(error)


def _leaves(record: Record, above: Route = ()) -> Iterator[Route]:
    for key, value in record.items():
        if not isinstance(value, dict):
            yield (*above, key)
        elif len(above) + 1 < MAX_DEPTH:
            yield from _leaves(value, (*above, key))


def _texts(values: list[Any], route: Route, *, takes_lists: bool = False) -> list[str]:
    for key in route:
        values = [value.get(key) if isinstance(value, dict) else None for value in values]
    if takes_lists:  # some servers log a header as a list of its values
        values = [value[0] if isinstance(value, list) and value else value for value in values]
    return [encodable(str(value)) if isinstance(value, str | bool) else "" for value in values]
