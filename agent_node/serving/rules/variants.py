"""Vary: which of a URL's responses suits a request. A variant is written `NAMES=VALUES`."""

from __future__ import annotations

import re
from functools import lru_cache
from hashlib import blake2b

from agent_node.serving.http.end_to_end import words
from agent_node.serving.http.messages import Headers

ENCODING = "accept-encoding"
_NAMES = re.compile(r"[a-z0-9_,.-]{0,200}")
_CODINGS = re.compile(rb"[a-z0-9*,-]{0,60}")
_REFUSED = re.compile(rb";q=0(?:\.0*)?$")
_VERBATIM = (b"cookie", b"authorization")


def varied_names(headers: Headers) -> str | None:
    """The request headers that chose this response; None if that cannot be told."""
    vary, coding = headers.get(b"vary"), headers.get(b"content-encoding")
    if vary is None and coding is None:
        return ""
    names = {name.decode("latin-1") for name in words(vary or b"")}
    if coding not in (None, b"identity"):  # nginx by default compresses without saying Vary
        names.add(ENCODING)
    joined = ",".join(sorted(names))
    return joined if _NAMES.fullmatch(joined) else None


def variant_of(names: str, request: Headers) -> str:
    """Values other than codings are hashed: keys go to other nodes and into traces, and cookies must not."""
    if not names:
        return ""
    if names == ENCODING:
        codings = _codings(request.get(b"accept-encoding", b"")[:200])
        if _CODINGS.fullmatch(codings):
            return f"{names}={codings.decode()}"
    values = [_normal(name, request.get(name)) for name in names.encode().split(b",")]
    return f"{names}=~{blake2b(repr(values).encode(), digest_size=16).hexdigest()}"


def accepts_compression(request: Headers) -> bool:
    return bool(_normal(b"accept-encoding", request.get(b"accept-encoding")))


def request_for(variant: str) -> Headers | None:
    """Headers that ask for this variant, if its name tells them."""
    names, _, values = variant.partition("=")
    if names == ENCODING and _CODINGS.fullmatch(values.encode()):
        return {b"accept-encoding": values.encode()} if values else {}
    return None if variant else {}


@lru_cache(maxsize=32)
def _codings(value: bytes) -> bytes:
    offers = b"".join(value.lower().split()).split(b",")
    accepted = {offer.partition(b";")[0] for offer in offers if not _REFUSED.search(offer)}
    return b",".join(sorted(accepted - {b"", b"identity"}))


def _normal(name: bytes, value: bytes | None) -> bytes | None:
    if name == b"accept-encoding":
        return _codings((value or b"")[:200])
    if value is None or name in _VERBATIM or b'"' in value:
        return value
    value = b",".join(member.strip() for member in value.split(b","))
    return value.lower() if name == b"accept-language" else value
