"""Copies files and folders to many nodes, or from them."""

import contextlib
import json
import math
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from orchestrator.errors import InputError
from orchestrator.provision.byte_progress import ByteProgress
from orchestrator.provision.on_node import StepError, transfer
from orchestrator.provision.on_node.transfer import Copied
from orchestrator.provision.shelf.nodes import Shelf, working_folder
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import DeployedNode

HOW = "Write `:PATH` for a path on all nodes, or `NODE:PATH` for a path on the nodes that NODE matches"


class Place(NamedTuple):
    nodes: str | None  # a name or a pattern; empty for those of --node; None on this machine
    path: str

    @classmethod
    def of(cls, written: str) -> "Place":
        """As scp reads it: a colon before any slash ends the node's name."""
        parts = re.fullmatch(r"([^/:]*):(.*)", written, re.DOTALL)
        return cls(parts[1], parts[2] or ".") if parts else cls(None, written)


@dataclass(frozen=True)
class Copy:
    shelf: Shelf
    sources: list[Place]
    destination: Place
    patterns: list[str]  # of --node
    notice: Callable[[str], None]

    def run(self, failed: Callable[[str, str], None]) -> tuple[dict[str, Copied], dict[str, str]]:
        self._check()
        work = self._fetch if self.destination.nodes is None else self._push
        return self.shelf.each(self.shelf.select(self._chosen), work, failed)

    @property
    def _named(self) -> str | None:
        return self.destination.nodes or self.sources[0].nodes

    @property
    def _chosen(self) -> list[str]:
        return [self._named] if self._named else self.patterns

    @property
    def _into(self) -> bool:
        return len(self.sources) > 1 or self.destination.path.endswith("/")

    def _check(self) -> None:
        sides = {source.nodes for source in self.sources}
        if not all(place.path for place in (*self.sources, self.destination)):
            raise InputError("a path is empty. Write `.` for this folder")
        if len(sides) > 1:
            raise InputError(f"all sources must be on this machine, or all on the same nodes. {HOW}")
        if (None in sides) == (self.destination.nodes is None):
            raise InputError(f"either the sources or the destination must be on nodes, and not both. {HOW}")
        if self._named and self.patterns:
            raise InputError(f"name the nodes with --node or with `{self._named}:`, and not both")
        names = [transfer.name_of(source.path) for source in self.sources]
        for source, name in zip(self.sources, names, strict=True):
            if source.nodes is None and not os.path.exists(source.path):
                raise InputError(f"{source.path}: no such file or folder. Check the path")
            if names.count(name) > 1 and not re.search(r"[*?\[]", name):
                raise InputError(f"two sources are named '{name}'. Copy them to different folders")

    def _push(self, node: DeployedNode) -> Copied:
        progress = ByteProgress(f"{node.name}: sending", self.notice)

        def records() -> Iterator[bytes]:
            for record in transfer.pack([source.path for source in self.sources]):
                if self.shelf.stop.is_set():
                    return
                yield len(record).to_bytes(4, "big") + record
                _count(record, progress)

        tool = self.shelf.access.tool(node).sending(records())
        return tool.call(transfer.receive, self.destination.path, self._into, working_folder(node) or ".")

    def _fetch(self, node: DeployedNode) -> Copied:
        paths, destination = [source.path for source in self.sources], Path(self.destination.path)
        is_one_of_several = self._chosen != [node.name]
        into = self._into or is_one_of_several or any(re.search(r"[*?\[]", path) for path in paths)
        if is_one_of_several:
            destination /= folder_name(node.name)
            if os.path.islink(destination):  # an earlier fetch may have brought it
                raise NodeError(
                    f"{destination} is a symbolic link, and `copy` does not write through links. Remove it"
                )
        progress = ByteProgress(f"{node.name}: fetching", self.notice)
        with contextlib.closing(transfer.Unpacker(destination, into, _names_of(paths))) as unpacker:

            def take(record: bytes) -> None:
                if self.shelf.stop.is_set():
                    raise NodeError("interrupted")
                unpacker.take(record)
                _count(record, progress)

            try:
                tool = self.shelf.access.tool(node).within(math.inf)
                tool.read(take, transfer.send, paths, working_folder(node) or ".")
                return unpacker.result()
            except StepError as error:
                raise NodeError(str(error)) from None


def folder_name(node: str) -> str:
    """A node may have any name, and its folder must still be one step down and its own."""
    return re.sub(r"[/%\0]|^\.", lambda found: f"%{ord(found[0]):02X}", node)


def _names_of(paths: list[str]) -> list[str]:
    """Patterns for what a node may send. Only the node knows what `~` and `..` are called."""
    names = [os.path.normpath(path) for path in paths]
    unknown = r"~[^/]*|(.*/)?\.\.?|/+"
    return ["*" if re.fullmatch(unknown, name) else os.path.basename(name) for name in names]


def _count(record: bytes, progress: ByteProgress) -> None:
    if record.startswith(transfer.TOTAL):
        progress.total = int(json.loads(record[1:])["size"])
    elif record.startswith(transfer.DATA):
        progress.add(len(record) - 1)
