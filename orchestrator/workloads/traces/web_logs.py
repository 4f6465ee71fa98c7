"""The logs of web servers and proxies. A line that does not parse is skipped and counted."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.config.workload import TraceOptions
from orchestrator.errors import InputError
from orchestrator.workloads.traces.columns import assign_roles, with_detail_roles
from orchestrator.workloads.traces.files import Lines, without_blanks
from orchestrator.workloads.traces.rows import UNREADABLE, ReadNotes, Rows, as_mask

# Arrow matches these with RE2, in time linear in the line.
PATTERNS = {
    "common-log": (
        r"^(?:[^\s,]+\s+)?"  # a virtual host
        r"(?P<client>[^\s,-][^\s,]*)(?:,\s?[^\s,]+)*\s+\S+\s+[^\[\s][^\[]*"
        r'\[(?P<time>[^\]]+)\]\s+"(?P<request>(?:[^\\]|\\.)*?)"\s+(?P<status>\d{3}|-)\s+(?P<size>\d+|-)(?:\s|$)'
    ),
    "squid": (
        r"^(?P<time>\d+(?:\.\d+)?)\s+-?\d+\s+(?P<client>\S+)\s+[\w-]+/(?P<status>\d+)\s+(?P<size>\d+|-)\s+"
        r"(?P<method>\S+)\s+(?P<object>\S+)"
    ),
}
_REQUEST_LINE = r"^(?P<method>\S*) *(?P<object>.*?)(?: +HTTP/[\d.]+)?$"
# The value of a Content-Range header, or else of a Range header, wherever a format has added it.
_RANGE_HEADERS = (r"(?P<range>bytes \d+-\d+/(?:\d+|\*))", r'["\s\[|](?:\w+[=:])?(?P<range>bytes=[-\d,]+)')


def read_log(
    path: Path, blocks: Iterable[Lines], format: str, notes: ReadNotes, *, with_ranges: bool
) -> Iterator[Rows]:
    for lines in map(without_blanks, blocks):
        found = pc.extract_regex(with_plain_spaces(lines.texts), PATTERNS[format])
        rows = Rows(path, lines.numbers, {field.name: found.field(field.name) for field in found.type})
        if with_ranges:
            rows.columns["range"] = _logged_ranges(with_plain_spaces(lines.texts))
        rows = notes.drop(UNREADABLE, rows, as_mask(found.is_null()))
        if "request" in rows.columns:
            rows.columns |= split_request_lines(rows.columns.pop("request"))
        yield rows


def _logged_ranges(lines: pa.Array) -> pa.Array:
    found = (pc.struct_field(pc.extract_regex(lines, pattern), "range") for pattern in _RANGE_HEADERS)
    return pc.coalesce(*found, "")


def with_plain_spaces(texts: pa.Array) -> pa.Array:
    """Servers escape a no-break space, so a bare one is a space that was pasted from a web page."""
    return pc.replace_substring(texts, "\xa0", " ")


def split_request_lines(requests: pa.Array) -> dict[str, pa.Array]:
    found = pc.extract_regex(requests, _REQUEST_LINE)
    return {role: pc.struct_field(found, role).fill_null("") for role in ("method", "object")}


def read_w3c(path: Path, blocks: Iterable[Lines], options: TraceOptions, notes: ReadNotes) -> Iterator[Rows]:
    directives: dict[str, str] = {}
    roles: dict[str, int] = {}
    for lines in map(without_blanks, blocks):
        marks = np.flatnonzero(as_mask(pc.starts_with(lines.texts, "#"))).tolist()
        for mark, end in zip([-1, *marks], [*marks, len(lines.numbers)], strict=True):
            if mark >= 0:
                name, _, value = lines.texts[mark].as_py()[1:].partition(":")
                directives[name.strip().lower()] = value
                if name.strip().lower() == "fields":
                    roles = _w3c_roles(f"{path}:{lines.numbers[mark]}", value.split(), options, notes)
            entries = lines.between(mark + 1, end)
            if not roles:
                notes.skip(UNREADABLE, path, entries.numbers)
            elif len(entries.numbers):
                yield _w3c_rows(path, entries, roles, directives, notes)


def _w3c_roles(place: str, fields: list[str], options: TraceOptions, notes: ReadNotes) -> dict[str, int]:
    try:
        roles = with_detail_roles(fields, assign_roles(fields, options.columns), options, notes)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    notes.columns |= {role: fields[column] for role, column in roles.items()}
    return roles


def _w3c_rows(
    path: Path, lines: Lines, roles: dict[str, int], directives: dict[str, str], notes: ReadNotes
) -> Rows:
    if pc.all(pc.match_substring(lines.texts, "\t")).as_py():
        cells = pc.split_pattern(lines.texts, "\t")
    else:  # some servers quote a value with spaces in it
        cells = pc.ascii_split_whitespace(
            pc.replace_substring_regex(with_plain_spaces(lines.texts), r'"[^"]* [^"]*"(\s|$)', r"-\1")
        )
    # Servers add fields at the end before they announce them, so only a short line is wrong.
    whole = pc.list_value_length(cells).to_numpy() > max(roles.values())
    notes.skip(UNREADABLE, path, lines.numbers[~whole])
    cells = cells.filter(whole)
    columns = {role: pc.utf8_trim(pc.list_element(cells, column), '" ') for role, column in roles.items()}
    if "date" not in columns and (day := directives.get("date", "").split()):
        columns["date"] = pa.repeat(day[0], len(cells))
    return Rows(path, lines.numbers[whole], columns)
