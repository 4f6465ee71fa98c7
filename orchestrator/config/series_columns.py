"""Which column of a series holds what, and in which unit."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timezone
from unicodedata import normalize

from orchestrator.config.units import MAX_DELAY_SECONDS, parse_duration, parse_rate, parse_share

_WORDS = {
    "time": {"time", "t", "timestamp", "ts", "seconds", "elapsed", "datetime"},
    "rate": {"rate", "bandwidth", "bw", "throughput", "bitrate", "capacity", "goodput"},
    "rtt": {"rtt", "ping"},
    "loss": {"loss"},
    # Either a round trip or one way, so the file or the inventory must say.
    "delay": {"delay", "latency"},
}
_PARSERS: dict[str, Callable[[object], float]] = {"rate": parse_rate, "loss": parse_share}
_SPELLINGS = {"percent": "%", "pct": "%", "sec": "s", "secs": "s", "seconds": "s", "msec": "ms"}
_SPELLINGS |= {"milliseconds": "ms", "millis": "ms", "minutes": "min", "microseconds": "us"}
_EXAMPLES = {"time": "s", "rate": "Mbit/s", "rtt": "ms", "loss": "%"}
_ASSUMED = {"time": "seconds", "loss": "shares of 1"}
_QUANTITY = re.compile(r"\+?([\d.,]+(?:[eE][-+]?\d{1,2})?)\s*([^\d\s.,:-]*)")
_GROUPED = re.compile(r"[1-9]\d{0,2}[,.]\d{3}")
_LATEST_EPOCH = 1e11  # in seconds, the year 5138


class SeriesError(Exception):
    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


@dataclass
class Column:
    role: str
    index: int
    name: str
    unit: str  # of cells that have none
    _assumed: bool = False
    _decimal_comma: bool = False

    def __str__(self) -> str:
        unit = f" in {self.unit}" if self.unit else ""
        assumed = f", taken as {_ASSUMED[self.role]}" if self._assumed else ""
        return f"{self.role} from {self.name!r}{unit}{assumed}"

    def read(self, rows: Sequence[tuple[int, list[str]]], delimiter: str) -> list[float]:
        cells = [normalize("NFKC", row[self.index]).strip() for _, row in rows]
        if self.role == "time" and len(days := {_day_of(cell) for cell in cells}) == 1:
            cells = [cell.removeprefix(*days) for cell in cells]  # One day needs no reading, in any notation.
        numbers = [match[1] for match in map(_QUANTITY.fullmatch, cells) if match]
        self._decimal_comma = not any("." in number for number in numbers) and any(
            "," in number and not _GROUPED.fullmatch(number) for number in numbers
        )
        dotted = [number for number in numbers if "." in number]
        if delimiter == ";" and dotted and all(map(_GROUPED.fullmatch, dotted)):
            remedy = "Save the file with commas between cells, or with no separator of thousands"
            raise SeriesError(
                f"in the column {self.name!r}, {dotted[0]} may have a decimal point or not. {remedy}"
            )
        values = []
        for cell, (line, _) in zip(cells, rows, strict=True):
            try:
                values.append(self._value(cell))
            except ValueError as error:
                raise SeriesError(f"in the column {self.name!r}, {error}", line) from None
        return values

    def _value(self, cell: str) -> float:
        if not cell:
            raise ValueError("a cell is empty. Fill it in, or remove the row")
        match = _QUANTITY.fullmatch(cell)
        if not match and self.role == "time":
            return _clock_time(cell)
        if not match or (factor := _factor(self.role, match[2] or self.unit)) is None:
            raise ValueError(
                f"{cell[:40]!r} is not a valid {self.role}. Write it like 2.5 {_EXAMPLES[self.role]}"
            )
        try:
            value = float(match[1].replace(",", ".") if self._decimal_comma else match[1]) * factor
        except ValueError:
            remedy = "Write it with a decimal point, and no separator of thousands"
            raise ValueError(f"{cell[:40]!r} is not a plain number. {remedy}") from None
        if value and not (match[2] or self.unit):
            self._assumed = True
            if self.role not in _ASSUMED or (self.role == "time" and value > _LATEST_EPOCH):
                named = f"{self.name} ({'ms' if self.role == 'time' else _EXAMPLES[self.role]})"
                raise ValueError(
                    f"{cell} has no unit. Put it in the header, as in `{named}`, "
                    f'or in the inventory: `series: {{file: FILE, {self.role}: "{named}"}}`'
                )
        if (self.role == "loss" and value > 1) or (self.role == "rtt" and value >= MAX_DELAY_SECONDS):
            raise ValueError(f"{cell} is too large. Is its unit {_EXAMPLES[self.role]}? Say so in the header")
        return value


def names_a_time(name: str, chosen: Mapping[str, str]) -> bool:
    return _is_chosen(name, chosen["time"]) if "time" in chosen else _role_of(name) == "time"


def find_columns(header: list[str], chosen: Mapping[str, str], line: int) -> dict[str, Column]:
    columns = {}
    taken = {name for name in header for choice in chosen.values() if _is_chosen(name, choice)}
    free = [name for name in header if name not in taken]
    for role in _EXAMPLES:
        if role in chosen:
            names = [name for name in header if _is_chosen(name, chosen[role])]
        else:
            names = [name for name in free if _role_of(name) == role]
        if len(names) > 1 or (role in chosen and not names):
            found = f"{len(names)} columns could be" if names else f"there is no column {chosen[role]!r} for"
            remedy = (
                f"Name one of {', '.join(map(repr, names or header))}: `series: {{file: FILE, {role}: NAME}}`"
            )
            raise SeriesError(f"{found} the {role}. {remedy}", line)
        if names:
            unit = _unit_in(chosen.get(role, ""), role, line) or _unit_in(names[0], role, line)
            columns[role] = Column(role, header.index(names[0]), names[0], unit)
    if "rtt" not in columns and (unclear := [name for name in free if _role_of(name) == "delay"]):
        raise SeriesError(
            f"{unclear[0]!r} may be a one-way delay or a round-trip time. Give round-trip times, "
            "in a column named `rtt (ms)`",
            line,
        )
    if "time" not in columns or len(columns) == 1:
        remedy = "Name them like `time (s),rate (Mbit/s)`, or write `series: {file: FILE, rate: NAME}`"
        raise SeriesError(f"it needs a column of times, and one of rate, rtt or loss. {remedy}", line)
    return columns


def _bare(name: str) -> str:
    return re.sub(r"\s*[(\[].*", "", name).strip().casefold()


def _is_chosen(name: str, choice: str) -> bool:
    return bool(name) and _bare(choice) in (_bare(name), name.casefold())


def _role_of(name: str) -> str | None:
    """`loss rate` is a loss, and `ping time` a round trip."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    words = {*re.findall(r"[a-z]+", _bare(spaced)), _bare(name)}
    if {"round", "trip"} <= words:
        return "rtt"
    return next((role for role in ("loss", "rtt", "delay", "rate", "time") if words & _WORDS[role]), None)


def _unit_in(name: str, role: str, line: int) -> str:
    name = normalize("NFKC", name)
    if bracketed := re.search(r"[(\[]\s*(.*?)\s*[)\]]", name):
        if _factor(role, bracketed[1]) is None and bracketed[1].upper() != "UTC":
            raise SeriesError(
                f"{bracketed[1]!r} is not a unit of {role}. Write it like {_EXAMPLES[role]}", line
            )
        return bracketed[1] if _factor(role, bracketed[1]) else ""
    words = re.split(
        r"[\s_.-]+|(?=%)",
        re.sub(r"[\s_](?:per[\s_])?s(?:ec|econd)?$", "/s", name) if role == "rate" else name,
    )
    endings = [words[-1], words[-1].partition("/")[2], *re.findall(r"(?<=[a-z])[A-Z].*", words[-1])]
    return next((ending for ending in endings if ending and _factor(role, ending)), "")


def _factor(role: str, unit: str) -> float | None:
    if role == "rate" and (in_bytes := re.fullmatch(r"([kKMG]?)(?:B|[bB]ytes?)(?:/s|ps)", unit)):
        return 8 * parse_rate(f"1{in_bytes[1]}bit")
    unit = _SPELLINGS.get(unit.lower(), re.sub(r"/sec$", "/s", unit.replace("bits", "bit")))
    with suppress(ValueError):
        return None if unit[:1].isdigit() else _PARSERS.get(role, parse_duration)(f"1 {unit}")
    return None


def _day_of(cell: str) -> str:
    day = re.match(r".*\d[ T](?=\d+:\d\d:\d\d(?:\.\d+)?$)", cell)
    return day[0] if day else ""


def _clock_time(cell: str) -> float:
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", cell):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
    # The public LTE and 5G data sets write 2017.11.22_10.07.03.
    iso = re.sub(r"^(\d{4})[./](\d\d)[./](\d\d)[_ ](\d\d)[.:](\d\d)[.:]", r"\1-\2-\3T\4:\5:", cell)
    try:
        moment = datetime.fromisoformat(re.sub(r" ?(Z|UTC)$", "+00:00", iso))
    except ValueError:
        raise ValueError(
            f"{cell[:40]!r} is not a time. Write seconds, 12:30:05 or 2025-01-31T12:30:05"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
