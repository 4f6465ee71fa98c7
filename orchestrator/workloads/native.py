"""Writes the native trace format."""

import bz2
import gzip
import lzma
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import pyarrow as pa
import pyarrow.csv

from orchestrator.errors import InputError

PACKERS: dict[str, Callable[[Any], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ".xz": partial(lzma.open, mode="wb", preset=2),
    ".bz2": partial(bz2.open, mode="wb"),
    ".zst": partial(pa.CompressedOutputStream, compression="zstd"),
}


def write_columns(columns: Mapping[str, Any], path: Path) -> None:
    write_tables(list(columns), [pa.table(columns)], path)


def write_tables(header: list[str], tables: Iterable[pa.Table], path: Path) -> None:
    """Whole or not at all, and compressed as the name's ending asks."""
    draft = path.parent / f".{uuid4().hex}.partial"
    try:
        with draft.open("wb") as raw, PACKERS.get(path.suffix.lower(), lambda file: file)(raw) as file:
            file.write(",".join(header).encode() + b"\n")
            for table in tables:
                pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it: {error.strerror or error}. Choose another place"
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()
