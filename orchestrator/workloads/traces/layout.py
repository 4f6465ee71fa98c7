"""Works out from its first lines how a table is laid out."""

import csv
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from orchestrator.errors import InputError
from orchestrator.workloads.traces.columns import UNUSED, assign_roles, find_column, roles_by_name
from orchestrator.workloads.traces.files import BLANKS

SPACES = " "  # as a delimiter: any run of spaces and tabs
DELIMITERS = (",", ";", "\t", "|", SPACES)
MAX_COLUMNS = 1000

Head = list[tuple[int, str]]  # the first lines that are not blank, with their numbers


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header: list[str]
    roles: dict[str, int]
    first_line: int  # of data
    is_ragged: bool = False  # rows may have further columns


class _Score(NamedTuple):
    """How much a line looks like the header. Earlier fields count more."""

    with_object: int  # its known names, if one of them is the object's
    splits_evenly: bool
    known_names: int
    is_no_prose: bool
    fits: bool  # the rows below have as many fields


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a huge field or a NUL: this is no header
        return [line]
    return [cell.strip(BLANKS) for cell in cells]


def fixed_layout(format: str, head: Head) -> Layout | None:
    """The formats whose files have no header."""
    first_line, text = next(((number, text) for number, text in head if text[0].isdecimal()), head[0])
    if format == "webcachesim":
        return Layout(
            SPACES, ["1", "2", "3"], {"time": 0, "object": 1, "size": 2}, first_line, is_ragged=True
        )
    if format == "movielens" and "," not in text:
        roles = {"client": 0, "object": 1, "time": 3}
        return Layout("::" if "::" in text else SPACES, ["1", "2", "3", "4"], roles, first_line)
    return None


def find_layout(path: Path, head: Head, mapping: Mapping[str, str]) -> Layout:
    """The header is the line, and the delimiter the one, that give the most known names."""
    score, number, delimiter, header = max(_candidates(head, mapping), key=lambda candidate: candidate[0])
    has_header = bool(score.with_object or score.known_names)
    if not has_header and not mapping:
        if not all(text.isdecimal() for _, text in head):
            raise InputError(_no_header(path, number, header))
        mapping = {"object": "1"}
    try:
        if len(header) > MAX_COLUMNS:
            raise ValueError(f"this line has over {MAX_COLUMNS} columns. Is this the right file?")
        roles = assign_roles(header, mapping)
    except ValueError as error:
        raise InputError(f"{path}:{number}: {error}") from None
    by_number = all(name.isdecimal() or name.lower() == UNUSED for name in mapping.values())
    numbers = [header[roles[role]] for role in ("time", "size") if role in roles]
    if has_header or not by_number or not all(re.search(r"\d", cell) for cell in numbers):
        return Layout(delimiter, header, roles, number + 1)
    return Layout(delimiter, [str(column + 1) for column in range(len(header))], roles, number)


def _candidates(head: Head, mapping: Mapping[str, str]) -> Iterator[tuple[_Score, int, str, list[str]]]:
    named = [name for name in mapping.values() if not name.isdecimal() and name.lower() != UNUSED]
    for delimiter in DELIMITERS:
        rows = [(number, split_line(text, delimiter)) for number, text in head]
        rows = [(number, cells) for number, cells in rows if any(cells)] or rows
        for place, (number, cells) in enumerate(rows):
            if cells[:1] == ["#"] and delimiter == SPACES:
                cells = cells[1:]
            widths = [len(below) for _, below in rows[place + 1 : place + 6]]
            fits = not widths or 2 * widths.count(len(cells)) > len(widths)
            roles = roles_by_name(cells[:MAX_COLUMNS])
            # A row of data may hold a word such as `video`, but a header holds no numbers.
            is_data = any(re.fullmatch(r"[\d.,:/ -]+", cell) for cell in cells) and len(roles) < 2
            names = 0 if is_data else len(roles)
            names += sum(_has_column(cells, name) for name in named)
            has_object = names > 0 and ("object" in roles or "object" in mapping)
            score = _Score(
                with_object=has_object * (fits + names),
                splits_evenly=fits and len(cells) > 1,
                known_names=fits * names,
                is_no_prose=delimiter != SPACES or names > 0,
                fits=fits,
            )
            yield score, number, delimiter, cells


def _has_column(cells: list[str], name: str) -> bool:
    try:
        find_column(cells, name)
    except ValueError:
        return False
    return True


def _no_header(path: Path, number: int, cells: list[str]) -> str:
    if any("\0" in cell for cell in cells):
        return f"{path}:{number}: this is binary data in no known format. For oracleGeneral, set `format`"
    return (
        f"{path}:{number}: this is no known log format, and no header names the object. "
        "Add a header such as `time,object,size,client`, "
        "or set `columns: {object: 2}` (a name, or a number from 1)"
    )
