"""Reads a link's recorded series: a CSV of time, rate, rtt and loss, or a Mahimahi trace."""

import bz2
import csv
import gzip
import lzma
import math
import re
import statistics
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from emulation.shaping.series import Series
from orchestrator.config.series_columns import Column, SeriesError, find_columns, names_a_time
from orchestrator.config.text import detect_encoding

MAX_BYTES = 2**27
MAHIMAHI_BITS = 1500 * 8  # what each line of a trace may deliver
MAHIMAHI_STEP_MS = 50  # netem cannot follow single milliseconds, and all back ends follow the same steps
_MAX_MAHIMAHI_MS = 86_400_000
_PACKINGS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DELIMITERS = ",;\t| "
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # not a spreadsheet's error, such as #DIV/0!
_SHORTEST_STEP = 0.0005  # seconds, of the usual one
_LONG_GAP = 10  # times the usual step
_HEADER_WITHIN = 30  # lines

Lines = list[tuple[int, str]]  # each with its number


class Recording(NamedTuple):
    series: Series
    note: str  # how the file was understood


def read_series(path: Path, chosen: Mapping[str, str]) -> Recording:
    """`chosen` has the user's word on a role's column and unit. Raises ValueError with the place."""
    try:
        lines = [(n, line) for n, line in enumerate(_text(path).splitlines(), 1) if line.strip()]
        rows = [(n, line.strip()) for n, line in lines if not _COMMENT.match(line)]
        if not rows:
            raise SeriesError("it is empty")
        is_mahimahi = not chosen and all(re.fullmatch(r"[\d.]+", line) for _, line in rows[:2])
        series, notes = _mahimahi(rows) if is_mahimahi else _table(lines, chosen)
        if series.means.get("rates") == 0:
            raise SeriesError("its rate is always 0. To cut a link, write `loss: 100%`")
    except SeriesError as error:
        raise ValueError(f"{path}{f':{error.line}' if error.line else ''}: {error}") from None
    return Recording(series, f"{path.name}: {'; '.join([*notes, _summary(series)])}")


def _text(path: Path) -> str:
    try:
        if path.exists() and not path.is_file():
            raise SeriesError("this is not a regular file. Name a CSV file or a Mahimahi trace")
        with path.open("rb") as file:
            head = file.read(8)
        if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x28\xb5\x2f\xfd", b"PAR1")):
            raise SeriesError("this is a workbook or an archive. Save the series as CSV, plain or gzipped")
        opener = next((each for mark, each in _PACKINGS.items() if head.startswith(mark)), open)
        with opener(path, "rb") as file:  # type: ignore[operator]
            content: bytes = file.read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise SeriesError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from None
    if len(content) > MAX_BYTES:
        raise SeriesError(f"it is over {MAX_BYTES >> 20} MiB. Keep only as much of it as a run needs")
    try:
        text = content.decode(detect_encoding(content) or "utf-8")
    except UnicodeError:
        text = content.decode("cp1252", errors="replace")
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def _mahimahi(rows: Lines) -> tuple[Series, list[str]]:
    """As mm-link reads it: the last timestamp is the period."""
    stamps = [0]
    for number, line in rows:
        if not re.fullmatch(r"[0-9]{1,18}", line):
            raise SeriesError(
                f"{line[:40]!r} is not a whole number of milliseconds, as in a Mahimahi trace. A CSV needs "
                "a header, such as `time (s),rate (Mbit/s)`",
                number,
            )
        if int(line) < stamps[-1]:
            remedy = "A list of rates needs a header and a column of times"
            raise SeriesError(f"time runs backwards, which a Mahimahi trace does not allow. {remedy}", number)
        stamps.append(int(line))
    period = stamps[-1]
    if not 0 < period <= _MAX_MAHIMAHI_MS:
        raise SeriesError("a Mahimahi trace counts milliseconds from 0, and lasts from 1 ms to a day")
    count = max(1, period // MAHIMAHI_STEP_MS)  # the last step takes the remainder
    chances = Counter(min(max(stamp - 1, 0) // MAHIMAHI_STEP_MS, count - 1) for stamp in stamps[1:])
    edges = [*range(0, count * MAHIMAHI_STEP_MS, MAHIMAHI_STEP_MS), period]
    rates = [
        chances[n] * MAHIMAHI_BITS * 1000 / (end - start) for n, (start, end) in enumerate(pairwise(edges))
    ]
    series = Series([edge / 1000 for edge in edges[:-1]], period / 1000, rates)
    return series, [f"read as a Mahimahi trace, averaged over each {MAHIMAHI_STEP_MS} ms"]


def _table(lines: Lines, chosen: Mapping[str, str]) -> tuple[Series, list[str]]:
    at, delimiter, header = _header(lines, chosen)
    rows = list(_rows(lines[at + 1 :], delimiter, header))
    if rows and not re.search(r"\d", "".join(units := rows[0][1])):  # Loggers write units under the names.
        header = [
            f"{name} ({unit.strip('()[]')})" if unit else name
            for name, unit in zip(header, units, strict=False)
        ]
        del rows[0]
    if not rows:
        raise SeriesError("no rows follow the header", lines[at][0])
    filled = [name if any(cells[n] for _, cells in rows) else "" for n, name in enumerate(header)]
    columns = find_columns(filled, chosen, lines[at][0])
    values = {role: column.read(rows, delimiter) for role, column in columns.items()}
    for (before, after), (number, _) in zip(pairwise(values["time"]), rows[1:], strict=True):
        if after < before:
            raise SeriesError("time runs backwards here. Sort the rows by time", number)
    kept = {time: row for row, time in enumerate(values["time"])}.values()
    values = {role: [column[row] for row in kept] for role, column in values.items()}
    notes = [", ".join(map(str, columns.values())), *_unused(header, columns)]
    if repeats := len(rows) - len(kept):
        notes.append(f"where rows have the same time only the last is used, which leaves out {repeats}")
    times = values["time"]
    last_step = statistics.median([after - before for before, after in pairwise(times)] or [1.0])
    starts = [round(time - times[0], 6) for time in times]
    delays = [rtt / 2 for rtt in values["rtt"]] if "rtt" in values else None
    series = Series(starts, round(starts[-1] + last_step, 6), values.get("rate"), delays, values.get("loss"))
    if not (last_step >= _SHORTEST_STEP and series.period < math.inf):
        raise SeriesError(
            f"its steps last {last_step:.2g} s. Check the unit of time. For days, name the column `time (d)`"
        )
    if (gap := max((after - before for before, after in pairwise(times)), default=0)) > _LONG_GAP * last_step:
        notes.append(f"one row's values last for {gap:g} s")
    return series, notes


def _header(lines: Lines, chosen: Mapping[str, str]) -> tuple[int, str, list[str]]:
    """The first line that names a time among several columns. Titles may stand above it."""
    for at, (number, line) in enumerate(lines[:_HEADER_WITHIN]):
        line = line.lstrip("# ")
        below = next((text for _, text in lines[at + 1 :] if not _COMMENT.match(text)), line)
        for delimiter in _DELIMITERS:
            cells = _cells(line, delimiter, number)
            is_split = len(cells) > 1 and len(_cells(below, delimiter, number)) > 1
            if is_split and any(names_a_time(cell, chosen) for cell in cells):
                return at, delimiter, cells
    raise SeriesError(
        "no header names a column of times. Begin the file with one like `time (s),rate (Mbit/s),rtt (ms)`, "
        "or name the column: `series: {file: FILE, time: NAME}`",
        lines[0][0],
    )


def _cells(line: str, delimiter: str, number: int) -> list[str]:
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        return re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except (csv.Error, StopIteration):
        raise SeriesError("this line is not valid CSV", number) from None


def _rows(lines: Lines, delimiter: str, header: list[str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in lines:
        cells = [] if _COMMENT.match(line) else _cells(line, delimiter, number)
        if any(cells[len(header) :]):
            problem = (
                f"this row has {len(cells)} cells, but the header has {len(header)} names. "
                "Quote numbers that have a comma"
            )
            raise SeriesError(problem, number)
        if any(cells) and cells != header:
            yield number, cells + [""] * (len(header) - len(cells))


def _unused(header: list[str], columns: Mapping[str, Column]) -> list[str]:
    used = {column.index for column in columns.values()}
    names = [repr(name) for index, name in enumerate(header) if name and index not in used]
    return [f"not used: {', '.join(names)}"] if names else []


def _summary(series: Series) -> str:
    units = {"rates": ("rate", 1e-6, " Mbit/s"), "delays": ("rtt", 2e3, " ms"), "losses": ("loss", 100, "%")}
    means = [
        f"mean {name} {series.means[column] * factor:.4g}{unit}"
        for column, (name, factor, unit) in units.items()
        if column in series.means
    ]
    return ", ".join([f"repeats after {series.period:g} s", *means])
