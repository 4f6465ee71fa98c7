"""Writes that leave a whole file or none, however the process ends."""

import json
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from agent_node.field.journal_files import sync
from orchestrator.errors import InputError

PARTIAL = ".partial"


@contextmanager
def writable(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there: {error.strerror}. Fix that, or use another folder"
        ) from None


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Gives a path to write to, which then takes the place of `path`."""
    partial = path.with_name(f".{path.name[:100]}.{threading.get_native_id()}{PARTIAL}")
    try:
        yield partial
        if durable:
            sync(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str, *, durable: bool = True) -> None:
    with replacing(path, durable=durable) as partial:
        partial.write_bytes(text.encode(errors="replace"))


def to_json(content: Any, indent: int | None = 1) -> str:
    return json.dumps(_strict(content), indent=indent, allow_nan=False) + "\n"


def _strict(value: Any) -> Any:
    """Plain data for strict JSON: NaN and infinity become null, numpy's values become Python's."""
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
