"""The files behind a workload, and the checksums by which clients verify what they receive."""

import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote

import numpy as np

from orchestrator.errors import InputError

_BLOCK = 2**20


class Catalogue:
    def __init__(self, folder: Path | None, generated: bool) -> None:
        """With no folder the origin is a URL, whose bytes cannot be known."""
        self._folder = folder
        self.is_generated = generated
        self._sizes: dict[str, int] = {}  # of the files that are there
        self._checksums: dict[str, dict[tuple[int, int], int]] = {}  # by key, and then by range

    def prepare(self, sizes: dict[str, int]) -> dict[str, int] | None:
        """Makes sure that the origin has these files. Returns their sizes there, if those can be known."""
        if self._folder is None:
            return None
        missing = {key: size for key, size in sizes.items() if self._sizes.get(key) != size}
        if self.is_generated:
            self._make_room(self._folder, sizes, sum(missing.values()))
        for key, size in missing.items():
            if self.is_generated:
                self._checksums[key] = {(0, size): _generate(self._path(key), size)}
            with _reading(self._path(key)) as file:
                self._sizes[key] = file.seek(0, os.SEEK_END)
        return {key: self._sizes[key] for key in sizes}

    def checksum(self, key: str, start: int, stop: int) -> int:
        """The CRC-32 of that range of a file that has been prepared."""
        known = self._checksums.setdefault(key, {})
        if (start, stop) not in known:
            checksum = 0
            with _reading(self._path(key)) as file:
                file.seek(start)
                for place in range(start, stop, _BLOCK):
                    checksum = zlib.crc32(file.read(min(_BLOCK, stop - place)), checksum)
            known[start, stop] = checksum
        return known[start, stop]

    def _path(self, key: str) -> Path:
        assert self._folder
        return self._folder / unquote(key, errors="surrogateescape")

    def _make_room(self, folder: Path, sizes: dict[str, int], needed: int) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for path in folder.iterdir():
            if path.name not in sizes or self._sizes.get(path.name) != sizes[path.name]:
                path.unlink()
                self._sizes.pop(path.name, None)
                self._checksums.pop(path.name, None)
        free = shutil.disk_usage(folder).free
        if needed > 0.9 * free:
            raise InputError(
                f"the workload's files take {needed / 1e9:.1f} GB, and {folder} has {free / 1e9:.1f} GB "
                "free. Shrink the objects with `workload.scale` or a video's `bitrate`, "
                "or use `orchestrator simulate`"
            )


def _generate(path: Path, size: int) -> int:
    random, checksum = np.random.default_rng([zlib.crc32(path.name.encode()), size]), 0
    with path.open("wb") as file:
        for start in range(0, size, _BLOCK):
            block = random.bytes(min(_BLOCK, size - start))
            checksum = zlib.crc32(block, checksum)
            file.write(block)
    return checksum


@contextmanager
def _reading(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: the workload asks for this file: {error.strerror}. Add it") from None
