"""Leaves query parameters that do not name the object, such as signed tokens, out of its key."""

from __future__ import annotations

from typing import Sequence
from urllib.parse import unquote


def without_ignored(key: str, names: Sequence[str]) -> str:
    """`key` is a path and query. A name that ends in `*` stands for all that start so. Case counts."""
    if not names or "?" not in key:
        return key
    path, _, query = key.partition("?")
    kept = [parameter for parameter in query.split("&") if not _is_ignored(parameter, names)]
    if len(kept) == query.count("&") + 1:
        return key
    return f"{path}?{'&'.join(kept)}" if any(kept) else path


def _is_ignored(parameter: str, names: Sequence[str]) -> bool:
    written = parameter.partition("=")[0]
    found = unquote(written)
    return bool(written) and any(
        found.startswith(name[:-1]) if name.endswith("*") else name in (found, written) for name in names
    )
