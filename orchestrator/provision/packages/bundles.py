"""What is pushed to nodes: tar files named by their contents, packed once and kept in the user's cache."""

import contextlib
import gzip
import hashlib
import importlib.util
import io
import marshal
import os
import sys
import tarfile
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO

import agent_node
from emulation.linux.files import folder_lock
from orchestrator.errors import RunError
from orchestrator.provision.on_node.uploads import LAST_MEMBER
from orchestrator.provision.packages.libraries import Library, Member
from orchestrator.provision.state import digest, user_folder

LAYOUT = 1  # raise it when the same libraries come to be packed differently
KEEP_SECONDS = 14 * 86400
CHUNK_BYTES = 32_704  # what one SSH packet carries


@dataclass(frozen=True)
class Bundle:
    name: str
    members: Callable[[], Iterable[Member]]
    has_native_code: bool = False

    def chunks(self, compressed: bool, offset: int = 0) -> Iterator[bytes]:
        return _read(self.archive(compressed), offset)

    def unpacked_bytes(self) -> int:
        """About what it takes on a node: the size of the tar file, which gzip notes at its end."""
        with self.archive(compressed=True).open("rb") as file:
            file.seek(-4, os.SEEK_END)
            return int.from_bytes(file.read(), "little")

    def archive(self, compressed: bool) -> Path:
        """Compression pays on a board's Wi-Fi, and only costs time on this machine."""
        folder = user_folder("XDG_CACHE_HOME", ".cache") / "bundles"
        path = folder / f"{self.name}.tar{'.gz' if compressed else ''}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with folder_lock(folder):
                if not path.exists():
                    _forget_old(folder)
                    self._pack(path, compressed)
                path.touch()
        except (OSError, zipfile.BadZipFile, zlib.error) as error:
            raise RunError(f"cannot pack {path}: {error}. Check the disk's room, and the wheels") from None
        return path

    def _pack(self, path: Path, compressed: bool) -> None:
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            try:
                # With no name or time in it, an archive that is packed anew still matches a node's part.
                packing = (
                    gzip.GzipFile("", "wb", 3, file, mtime=0) if compressed else contextlib.nullcontext(file)
                )
                with packing as stream:
                    _write_tar(stream, chain(self.members(), [Member(LAST_MEMBER, b"")]))
                file.flush()
                Path(file.name).replace(path)
            finally:
                Path(file.name).unlink(missing_ok=True)


def agent_bundle() -> Bundle:
    package = Path(agent_node.__file__).parent
    paths = [path for path in sorted(package.rglob("*.py")) if not path.name.startswith(".")]
    sources = [Member(str(path.relative_to(package.parent)), path.read_bytes()) for path in paths]
    name = digest(LAYOUT, [(source.name, hashlib.sha256(source.content).hexdigest()) for source in sources])
    return Bundle(f"agent-{name}", lambda: chain(sources, *map(_compiled, sources)))


def library_bundle(libraries: list[Library], title: str = "libraries") -> Bundle:
    name = digest(LAYOUT, sorted(library.content_hash for library in libraries))
    return Bundle(
        f"{title}-{name}",
        lambda: chain.from_iterable(each.members() for each in libraries),
        has_native_code=True,
    )


def _compiled(source: Member) -> list[Member]:
    """A .pyc checked by the source's hash (PEP 552). Nodes with another Python ignore it."""
    try:
        code = compile(source.content, source.name, "exec", dont_inherit=True)
    except SyntaxError:  # the agent will say so, if it ever imports this file
        return []
    header = importlib.util.MAGIC_NUMBER + b"\3\0\0\0" + importlib.util.source_hash(source.content)
    path = Path(source.name)
    name = f"{path.parent}/__pycache__/{path.stem}.{sys.implementation.cache_tag}.pyc"
    return [Member(name, header + marshal.dumps(code))]


def _write_tar(stream: IO[bytes] | gzip.GzipFile, members: Iterable[Member]) -> None:
    with tarfile.open(fileobj=stream, mode="w", format=tarfile.GNU_FORMAT) as archive:
        for member in members:
            entry = tarfile.TarInfo(member.name)
            entry.size, entry.mtime = len(member.content), member.mtime
            archive.addfile(entry, io.BytesIO(member.content))


def _read(path: Path, offset: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        file.seek(offset)
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def _forget_old(folder: Path) -> None:
    for path in folder.iterdir():
        if path.stat().st_mtime < time.time() - KEEP_SECONDS:
            path.unlink()
