"""One JSON object a line."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.config.workload import TraceOptions
from orchestrator.errors import InputError
from orchestrator.workloads.traces.columns import DETAIL_NAMES, assign_roles, units_of, with_detail_roles
from orchestrator.workloads.traces.files import BLANKS, Lines, without_blanks
from orchestrator.workloads.traces.rows import ReadNotes, Rows

MAX_DEPTH = 4  # of keys that can play a role
SURVEYED = 1000  # records whose keys are looked at

# Numbers stay text, to be checked as those of any other format are.
_decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).decode


def read_json_lines(
    path: Path, blocks: Iterable[Lines], options: TraceOptions, notes: ReadNotes
) -> Iterator[Rows]:
    routes: dict[str, tuple[str, ...]] = {}
    for lines in map(without_blanks, blocks):
        texts, numbers = lines.texts.to_pylist(), lines.numbers.tolist()
        records = [_record(path, number, text) for number, text in zip(numbers, texts, strict=True)]
        if not records:
            continue
        if not routes:
            leaves = list(dict.fromkeys(leaf for record in records[:SURVEYED] for leaf in _leaves(record)))
            header = [_printable(".".join(leaf)) for leaf in leaves]
            try:
                roles = with_detail_roles(header, assign_roles(header, options.columns), options, notes)
            except ValueError as error:
                raise InputError(f"{path}:{numbers[0]}: {error}") from None
            routes, units = {role: leaves[column] for role, column in roles.items()}, units_of(header, roles)
            notes.columns |= {role: header[column] for role, column in roles.items()}
        yield Rows(
            path,
            lines.numbers,
            {role: _column(records, route, role) for role, route in routes.items()},
            units,
        )


def _record(path: Path, number: int, text: str) -> dict[str, Any]:
    try:
        record = _decode(text)
        if isinstance(record, dict):
            return record
        problem = "it is not an object"
    except json.JSONDecodeError as error:
        problem = f"{error.msg.removesuffix(' at')} at column {error.colno}"
    except RecursionError:
        problem = "it is nested too deeply"
    raise InputError(f"{path}:{number}: not a JSON record: {problem}. Write one whole {{...}} on each line")


def _leaves(record: dict[str, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for key, value in record.items():
        if not isinstance(value, dict):
            yield (*above, key)
        elif len(above) + 1 < MAX_DEPTH:
            yield from _leaves(value, (*above, key))


def _column(records: list[Any], route: tuple[str, ...], role: str) -> pa.Array:
    for key in route:
        records = [record.get(key) if isinstance(record, dict) else None for record in records]
    if role in DETAIL_NAMES:  # some servers log a header as a list of its values
        records = [value[0] if isinstance(value, list) and value else value for value in records]
        records = [str(value) if isinstance(value, bool) else value for value in records]
    texts = [_printable(value) if isinstance(value, str) else "" for value in records]
    return pc.utf8_trim(pa.array(texts, pa.string()), BLANKS)


def _printable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()
