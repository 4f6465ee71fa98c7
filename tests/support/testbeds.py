"""An inventory under test, driven through the real command."""

import json
import os
import subprocess
import zipfile
import zlib
from pathlib import Path

import psutil
import pytest

from harness.command import orchestrator, write_yaml
from harness.requirements import require
from orchestrator.config.inventory import load_inventory
from orchestrator.provision.state import State
from orchestrator.provision.testbed import Testbed

PREPARED = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "edgebed-tests"
CONTENT = bytes(range(256)) * 20  # of the origin's file `clip`


def prepared(name):
    if not (PREPARED / name).exists():
        pytest.skip(f"needs {PREPARED / name}: run the scripts in scripts/prepare")
    return PREPARED / name


def curl(url):
    """The X-Cache header and the body."""
    command = ["curl", "--silent", "--fail", "--noproxy", "*", "--max-time", "20", "--include", url]
    head, _, body = subprocess.run(command, capture_output=True).stdout.partition(b"\r\n\r\n")
    fields = dict(line.lower().split(": ", 1) for line in head.decode().splitlines()[1:])
    return fields.get("x-cache"), body


def write_wheel(folder, name, version, tag="py3-none-any", fields="", source="", package=None):
    folder.mkdir(parents=True, exist_ok=True)
    info = f"{name}-{version}.dist-info"
    with zipfile.ZipFile(folder / f"{name}-{version}-{tag}.whl", "w") as wheel:
        wheel.writestr(f"{package or name}/__init__.py", source)
        wheel.writestr(
            f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{fields}"
        )
        wheel.writestr(f"{info}/WHEEL", f"Wheel-Version: 1.0\nTag: {tag}\n")
        wheel.writestr(f"{info}/RECORD", f"{name}/__init__.py,{zlib.crc32(source.encode())},\n")


class Bed:
    def __init__(self, folder):
        self.path = folder / "bed.yaml"
        (folder / "files").mkdir(parents=True)
        (folder / "files/clip").write_bytes(CONTENT)

    def write(self, nodes, **sections):
        write_yaml(self.path, {"name": "bed", "nodes": nodes, "origin": {"folder": "files"}, **sections})
        return self

    def command(self, name, *arguments, **options):
        return orchestrator(name, self.path, *arguments, **options)

    def deploy(self, *arguments, **options):
        return json.loads(self.command("deploy", "--json", *arguments, **options).stdout)["nodes"]

    def run(self, out="out", **keys):
        """A short campaign's first run, as summary.json has it."""
        workload = {"zipf": {"objects": 30, "alpha": 0.6, "requests": 120, "size": "2KiB"}}
        playbook = write_yaml(
            self.path.with_name("play.yaml"), {"policies": ["lru"], "workload": workload, **keys}
        )
        self.command("run", playbook, "--out", self.path.with_name(out), "--no-report")
        return json.loads((self.path.with_name(out) / "summary.json").read_text())["runs"][0]

    def status(self):
        return json.loads(self.command("status", "--json").stdout)

    def testbed(self, **options):
        return Testbed(self.path, load_inventory(self.path), **options)

    def state(self, emulated=False):
        return State.of(self.path, emulated)

    def processes(self):
        """Those of this machine that name the testbed's state folder."""
        folder = str(self.state().folder)
        found = psutil.process_iter(["cmdline"])
        return [process for process in found if folder in " ".join(process.info["cmdline"] or [])]


@pytest.fixture
def bed(tmp_path):
    """Makes a Bed; all are taken down at the end."""
    require("mosquitto", "curl")
    beds = []

    def make(nodes, **sections):
        beds.append(Bed(tmp_path / f"bed{len(beds)}").write(nodes, **sections))
        return beds[-1]

    yield make
    for made in beds:
        if any(made.state(emulated).up for emulated in (False, True)):
            made.command("down", status=None)
