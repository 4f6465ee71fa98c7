"""HTTP's three forms of a date (RFC 9110, 5.6.7). Nothing else is guessed at."""

from __future__ import annotations

import re
import time
from datetime import datetime, timezone
from functools import lru_cache

_MONTHS = b"jan feb mar apr may jun jul aug sep oct nov dec".split()
_DAY, _MONTH, _YEAR = rb"(?P<day>\d\d)", rb"(?P<month>[a-z]{3})", rb"(?P<year>\d{4})"
_CLOCK = rb"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>[0-5]\d|60)"
_FORMS = [
    re.compile(rb"[a-z]{3}, %b %b %b %b gmt" % (_DAY, _MONTH, _YEAR, _CLOCK)),
    re.compile(rb"[a-z]{6,9}, %b-%b-(?P<year>\d\d) %b gmt" % (_DAY, _MONTH, _CLOCK)),
    re.compile(rb"[a-z]{3} %b (?P<day>[ \d]\d) %b %b" % (_MONTH, _CLOCK, _YEAR)),
]
_LONGEST_DATE = 33


def parse_date(value: bytes | None) -> float | None:
    return _parse(value) if value and len(value) <= _LONGEST_DATE else None


@lru_cache(maxsize=256)
def _parse(value: bytes) -> float | None:
    match = next(filter(None, (form.fullmatch(value.lower()) for form in _FORMS)), None)
    if match is None:
        return None
    year, day, hour, minute, second = map(int, match.group("year", "day", "hour", "minute", "second"))
    if len(match["year"]) == 2:
        latest = time.gmtime().tm_year + 50
        year = latest - (latest - year) % 100
    try:
        month = _MONTHS.index(match["month"]) + 1
        return datetime(year, month, day, hour, minute, tzinfo=timezone.utc).timestamp() + second
    except ValueError:
        return None
