"""Reads sysfs so that a file which is there, but cannot be read, is not taken for one that is absent."""

from __future__ import annotations

import fnmatch
import os
from pathlib import Path


class Unreadable(OSError):
    """A sensor that the board has. The message gives the cause and the remedy."""


def read_text(path: Path) -> str:
    """Unbuffered: Python's buffered files turn a driver's EAGAIN into a TypeError."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return os.read(descriptor, 4096).decode(errors="replace").strip("\0\n ")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        os.close(descriptor)


def read_number(path: Path) -> int:
    text = read_text(path)
    try:
        return int(text)
    except ValueError:
        raise OSError(None, f"it holds {text[:20]!r}, which is not a number", str(path)) from None


def entries(folder: Path, pattern: str) -> list[Path]:
    """Unlike `glob`, it raises for a folder that is closed to this user."""
    return [folder / name for name in sorted(fnmatch.filter(os.listdir(folder), pattern))]
