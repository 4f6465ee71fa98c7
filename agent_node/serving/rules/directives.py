"""Reads Cache-Control and CDN-Cache-Control."""

from __future__ import annotations

import re
from typing import Mapping

Directives = Mapping[bytes, bytes]
LONGEST = 2**31  # seconds

_DIRECTIVE = re.compile(rb'([^\s,;="]+)(?:=(?:"((?:[^"\\]|\\.?)*)"?|([^\s,;]*)))?')
_MEMBER = rb'[a-z*][a-z0-9_.*-]*(?:=(?:"[^"]*"|[^\s,;"]+))?(?:;[^\s,]+)?'
_DICTIONARY = re.compile(rb"%b(?:[ \t]*,[ \t]*%b)*" % (_MEMBER, _MEMBER))


def parse_directives(value: bytes) -> Directives:
    """Of a repeated directive, the first counts."""
    return {name: quoted or plain for name, quoted, plain in reversed(_DIRECTIVE.findall(value.lower()))}


def parse_targeted(value: bytes) -> Directives | None:
    """None for a malformed field, which RFC 9213 ignores. One that forbids caching is heeded even so."""
    directives = parse_directives(value)
    is_sound = _DICTIONARY.fullmatch(value) and directives.get(b"max-age", b"0").isdigit()
    return directives if is_sound or b"private" in directives or b"no-store" in directives else None


def seconds(value: bytes | None, invalid: int = 0) -> int:
    if not value or not value.isdigit():
        return invalid
    return min(int(value.lstrip(b"0")[:20] or b"0"), LONGEST)
