"""What each release wrote, and how to put a copy of it where a test can use it."""

import hashlib
import json
import os
import re
import shutil
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path

from harness.command import orchestrator
from harness.ports import free_port

# Where the files and the interpreter were when the fixtures were written.
WRITTEN_IN, WRITTEN_BY = "/srv/lab", "/srv/venv/bin/python"


@dataclass(frozen=True)
class Release:
    folder: Path

    def expected(self, name):
        """What the release's clients saw, or what the release itself made of a fixture."""
        return read_json(self.folder / "expected" / f"{name}.json")

    def copy(self, name, parent):
        return Path(shutil.copytree(self.folder / name, parent / name))

    def unpack(self, name, parent):
        with tarfile.open(self.folder / f"{name}.tar.xz") as archive:
            archive.extraction_filter = getattr(tarfile, "tar_filter", None)  # Debian 12's Python has none
            archive.extractall(parent)
        return parent


RELEASES = [Release(path.parent) for path in sorted(Path(__file__).parent.glob("*/expected"))]


class StoredTestbed:
    """A release's testbed, moved into `folder` and onto free ports.

    Its processes are on record under a boot id that no kernel gives out, so none can be signalled.
    """

    def __init__(self, release, name, folder):
        release.unpack(f"testbed-{name}", folder)
        self.expected = release.expected(f"testbed-{name}")
        self.inventory = folder / f"{name}.yaml"
        self.environment = private_environment(folder)
        stored = folder / "state/edgebed" / state_name(Path(WRITTEN_IN, self.inventory.name))
        self.state = stored.rename(stored.with_name(state_name(self.inventory)))
        moves = {WRITTEN_IN: folder, WRITTEN_BY: sys.executable, stored.name: self.state.name}
        ports = set()
        while len(ports) < len(self.expected["ports"]):
            ports.add(free_port())
        moves |= dict(zip(map(str, self.expected["ports"]), ports, strict=True))
        pattern = re.compile(rf"(?<![\w.])(?:{'|'.join(map(re.escape, moves))})\b")

        def move(text):
            return pattern.sub(lambda found: str(moves[found[0]]), text)

        self.rewrite(move)

    def rewrite(self, change):
        """Changes values in the text of the records, and leaves their form as the release wrote it."""
        for name in ("*.json", "start", "broker.conf"):
            for path in self.state.rglob(name):
                path.write_text(change(path.read_text()))
        self.expected = json.loads(change(json.dumps(self.expected)))

    def command(self, name, *arguments, **options):
        return orchestrator(name, self.inventory, *arguments, env=self.environment, **options).stdout

    def status(self):
        return json.loads(self.command("status", "--json"))

    def home(self, node):
        return Path(self.expected["homes"][node])


def state_name(inventory):
    """The folder in which a testbed's state is looked for."""
    digest = hashlib.sha256(json.dumps([os.path.realpath(inventory)]).encode()).hexdigest()
    return f"{inventory.stem}-{digest[:10]}"


def private_environment(folder):
    places = {"XDG_STATE_HOME": "state", "XDG_CACHE_HOME": "cache", "EDGEBED_LEASES": "leases"}
    return os.environ | {variable: str(folder / name) for variable, name in places.items()}


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))
