"""The files behind a workload, and the checksums by which clients verify what they receive."""

import shutil
import zlib
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from orchestrator.errors import InputError
from orchestrator.workloads.workload import Workload

_BLOCK = 2**20


class Catalogue:
    def __init__(self, folder: Path | None, generated: bool) -> None:
        """With no folder the origin is a URL, whose bytes cannot be known."""
        self._folder = folder
        self._generated = generated
        self._known: dict[str, tuple[int, int]] = {}  # key -> size, checksum

    def prepare(self, workload: Workload) -> dict[int, int] | None:
        """Make sure that the origin has every object; returns the CRC-32 of each."""
        if self._folder is None:
            return None
        used = np.unique(workload.objects)
        sizes = dict(zip(workload.keys(used), workload.sizes[used].tolist(), strict=True))
        missing = {key: size for key, size in sizes.items() if self._known.get(key, (None,))[0] != size}
        if self._generated:
            self._make_room(self._folder, sizes, sum(missing.values()))
        for key, size in missing.items():
            path = self._folder / unquote(key, errors="surrogateescape")
            self._known[key] = size, _generate(path, size) if self._generated else _checksum(path)
        return {number: self._known[key][1] for number, key in zip(used.tolist(), sizes, strict=True)}

    def _make_room(self, folder: Path, sizes: dict[str, int], needed: int) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for path in folder.iterdir():
            if path.name not in sizes or self._known.get(path.name, (None,))[0] != sizes[path.name]:
                path.unlink()
                self._known.pop(path.name, None)
        free = shutil.disk_usage(folder).free
        if needed > 0.9 * free:
            raise InputError(
                f"the workload's files take {needed / 1e9:.1f} GB, and {folder} has {free / 1e9:.1f} GB "
                "free. Shrink the objects with `workload.scale`, or use `orchestrator simulate`"
            )


def _generate(path: Path, size: int) -> int:
    random, checksum = np.random.default_rng([zlib.crc32(path.name.encode()), size]), 0
    with path.open("wb") as file:
        for start in range(0, size, _BLOCK):
            block = random.bytes(min(_BLOCK, size - start))
            checksum = zlib.crc32(block, checksum)
            file.write(block)
    return checksum


def _checksum(path: Path) -> int:
    checksum = 0
    try:
        with path.open("rb") as file:
            while block := file.read(_BLOCK):
                checksum = zlib.crc32(block, checksum)
    except OSError as error:
        raise InputError(f"{path}: the workload asks for this file: {error.strerror}. Add it") from None
    return checksum
