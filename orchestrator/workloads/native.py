"""Writes the native trace format."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.csv

from agent_node.served import CONTINUES, HEAD, OVERLAPS, RELOAD, REVALIDATED, STALE, UNCACHEABLE
from orchestrator.errors import InputError
from orchestrator.workloads.details import Details

BASIC_COLUMNS = ("time", "object", "size", "client", "node")
DETAIL_COLUMNS = (
    "status",
    "sent",
    "offset",
    "total",
    "uncacheable",
    "lifetime",
    "version",
    "marks",
    "wasted",
)
MARKS = {
    "continues": CONTINUES,
    "head": HEAD,
    "revalidated": REVALIDATED,
    "stale": STALE,
    "reload": RELOAD,
    "overlaps": OVERLAPS,
}
VERSION = re.compile(r"v[0-7][0-9a-f]{15}")  # text, since a spreadsheet would round so long a number

PACKERS: dict[str, Callable[[Any], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ".xz": partial(lzma.open, mode="wb", preset=2),
    ".bz2": partial(bz2.open, mode="wb"),
    ".zst": partial(pa.CompressedOutputStream, compression="zstd"),
}


def detail_columns(details: Details) -> dict[str, pa.Array]:
    """With `size`, in which an empty response has 1, as a reader would skip 0. Its `total` says 0."""
    is_empty = details.size == 0
    return {
        "size": pa.array(details.size.clip(min=1), mask=is_empty & details.failed),
        "status": pa.array(details.status),
        "sent": pa.array(details.sent),
        "offset": pa.array(details.offset),
        "total": pa.array(details.total, mask=(details.total == 0) & (~is_empty | details.failed)),
        "uncacheable": _in_words(details.uncacheable, list(UNCACHEABLE).__getitem__),
        "lifetime": pa.array(details.lifetime, mask=np.isinf(details.lifetime)),
        "version": _in_words(details.version, "v{:016x}".format),
        "marks": _in_words(details.marks, lambda bits: " ".join(w for w, bit in MARKS.items() if bits & bit)),
        "wasted": pa.array(details.wasted, mask=details.wasted == 0),
    }


def _in_words(numbers: np.ndarray, word_for: Callable[[int], str]) -> pa.Array:
    encoded = pa.array(numbers).dictionary_encode()
    words = [word_for(number) if number else None for number in encoded.dictionary.to_pylist()]
    return pa.array(words, pa.string()).take(encoded.indices)


def write_columns(columns: Mapping[str, Any], path: Path) -> None:
    write_tables(list(columns), [pa.table(columns)], path)


def write_tables(header: list[str], tables: Iterable[pa.Table], path: Path) -> None:
    """Whole or not at all, and compressed as the name's ending asks."""
    draft = path.parent / f".{uuid4().hex}.partial"
    try:
        with draft.open("wb") as raw, PACKERS.get(path.suffix.lower(), lambda file: file)(raw) as file:
            file.write(",".join(header).encode() + b"\n")
            # For an empty batch, Arrow writes whatever its buffer holds.
            for batch in (batch for table in tables for batch in table.to_batches() if len(batch)):
                pyarrow.csv.write_csv(batch, file, pyarrow.csv.WriteOptions(include_header=False))
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it: {error.strerror or error}. Choose another place"
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()
