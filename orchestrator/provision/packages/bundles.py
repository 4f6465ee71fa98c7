"""What is pushed to nodes: tar files named by their contents, packed once and kept in the user's cache."""

import hashlib
import importlib.util
import json
import marshal
import sys
import tempfile
import threading
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import agent_node
from emulation.linux.files import folder_lock
from orchestrator.errors import RunError
from orchestrator.provision.on_node.unpacking import LAST_MEMBER, Reused, hash_of
from orchestrator.provision.packages import archives
from orchestrator.provision.packages.libraries import Library, Member
from orchestrator.provision.packages.stripping import stripped
from orchestrator.provision.state import digest, user_folder

AGENT = "agent"
LAYOUT = 3  # raise it when the same libraries come to be packed differently
KEEP_SECONDS = 14 * 86400
CHUNK_BYTES = 32_704  # what one SSH packet carries
UNREADABLE = (OSError, zipfile.BadZipFile, zlib.error)
_WRITERS = {"tar": archives.write_plain, "tar.gz": archives.write_gzip, "tar.xz": archives.write_xz}
_hashing = threading.Lock()


@dataclass(frozen=True)
class Bundle:
    name: str
    members: Callable[[], Iterable[Member]]
    has_native_code: bool = False
    reused: tuple[Reused, ...] = ()  # members that are not sent, since the node has them
    is_dense: bool = False  # compressed with xz, which takes long, and not with gzip
    _hashes: list[tuple[str, int, list[str]]] = field(default_factory=list, compare=False, repr=False)

    @property
    def title(self) -> str:
        return self.name.partition("-")[0]

    def without(self, held: Mapping[str, str]) -> "Bundle":
        """For a node that has these files: paths among its bundles, by the hash of their contents."""
        reused = [
            Reused(name, source, mtime)
            for name, mtime, hashes in self._hashed()
            if (source := next((held[each] for each in hashes if each in held), None))
        ]
        return replace(self, reused=tuple(reused))

    def chunks(self, compressed: bool, offset: int = 0) -> Iterator[bytes]:
        return _read(self.archive(compressed), offset)

    def unpacked_bytes(self) -> int:
        """About what it takes on a node."""
        return int(_size_note(self.archive(compressed=True)).read_text())

    def is_packed(self, compressed: bool) -> bool:
        return self._path(compressed).exists()

    def archive(self, compressed: bool) -> Path:
        """Compression pays on a board's Wi-Fi, and only costs time on this machine."""
        path = self._path(compressed)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with folder_lock(path.parent):
                if not (path.exists() and _size_note(path).exists()):
                    _forget_old(path.parent)
                    self._pack(path, compressed)
                path.touch()
                _size_note(path).touch()
        except UNREADABLE as error:
            raise RunError(
                f"cannot pack {path}: {error}. Check the free disk space, and that the wheels are not damaged"
            ) from None
        return path

    def _ending(self, compressed: bool) -> str:
        return "tar" if not compressed else "tar.xz" if self.is_dense else "tar.gz"

    def _path(self, compressed: bool) -> Path:
        stem = f"{self.name}-{digest(self.reused)}" if self.reused else self.name
        return user_folder("XDG_CACHE_HOME", ".cache") / "bundles" / f"{stem}.{self._ending(compressed)}"

    def _pack(self, path: Path, compressed: bool) -> None:
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            try:
                size = _WRITERS[self._ending(compressed)](file, self._sent(compressed))
                file.flush()
                _size_note(path).write_text(str(size))
                Path(file.name).replace(path)
            finally:
                Path(file.name).unlink(missing_ok=True)

    def _sent(self, compressed: bool) -> Iterator[Member]:
        """Where bytes count, a node compiles for itself what it imports."""
        reused, is_sparing = (
            {each.name for each in self.reused},
            self.reused or (compressed and self.is_dense),
        )
        for member in self.members():
            if member.name not in reused and not (is_sparing and "/__pycache__/" in member.name):
                yield member._replace(content=stripped(member.content))
        yield Member(LAST_MEMBER, json.dumps(self.reused).encode())

    def _hashed(self) -> list[tuple[str, int, list[str]]]:
        """A library that an earlier release sent with its symbols will do as well."""
        with _hashing:
            try:
                self._hashes[:] = self._hashes or [
                    (name, mtime, [hash_of([stripped(content)]), hash_of([content])])
                    for name, content, mtime in self.members()
                    if content
                ]
            except UNREADABLE as error:
                raise RunError(f"cannot read the {self.title}: {error}. Check the wheels") from None
            return self._hashes


def agent_bundle() -> Bundle:
    package = Path(agent_node.__file__).parent
    paths = [path for path in sorted(package.rglob("*.py")) if not path.name.startswith(".")]
    sources = [Member(str(path.relative_to(package.parent)), path.read_bytes()) for path in paths]
    name = digest(LAYOUT, [(source.name, hashlib.sha256(source.content).hexdigest()) for source in sources])
    return Bundle(f"{AGENT}-{name}", lambda: chain(sources, *map(_compiled, sources)))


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


def _size_note(archive: Path) -> Path:
    return archive.with_name(f"{archive.name}.size")


def _read(path: Path, offset: int) -> Iterator[bytes]:
    with path.open("rb", buffering=2**20) as file:
        file.seek(offset)
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def _forget_old(folder: Path) -> None:
    for path in folder.iterdir():
        if path.stat().st_mtime < time.time() - KEEP_SECONDS:
            path.unlink()
