"""A new kind of node is one file."""

import json
import os
import shutil
from pathlib import Path

import orchestrator as package
from harness.command import orchestrator, write_yaml
from harness.requirements import require

# A kind with a shell of its own: processes of this machine, at a low priority.
NICE = """
import shlex
import sys

from orchestrator.network.placement import Placement
from orchestrator.provision.node_kind import NodeKind


class NiceShell:
    def __init__(self, local):
        self._local = local

    def run(self, command, stdin=(), timeout=60):
        return self._local.run(f"exec nice -n 19 sh -c {shlex.quote(command)}", stdin, timeout)


class NiceKind(NodeKind):
    mode = "local"
    placement = Placement.LOOPBACK
    first_port = None
    uses_this_python = True

    def shell(self, node, shells):
        return NiceShell(shells.local)

    def login_command(self, node, state_folder, words):
        return ["/usr/bin/env", "nice", "-n", "19", *words]

    def python(self, node):
        return sys.executable

    def home(self, state, place):
        return str(state.folder / "nodes" / place)


KIND = NiceKind()
"""


def test_one_new_file_adds_a_kind_that_every_command_knows(tmp_path):
    require("mosquitto", "nice")
    shutil.copytree(Path(package.__file__).parent, tmp_path / "orchestrator")
    (tmp_path / "orchestrator/provision/kinds/nice.py").write_text(NICE)
    write_yaml(tmp_path / "bed.yaml", {"nodes": {"new": {"kind": "nice"}, "old": {"kind": "local"}}})
    workload = {"zipf": {"objects": 20, "requests": 100}}
    write_yaml(tmp_path / "play.yaml", {"workload": workload, "policies": ["lru"]})

    def command(*words, **options):  # `python -m` finds the copy in its working folder first
        return orchestrator(*words, cwd=tmp_path, **options).stdout

    assert '"nice"' in command("schema", "inventory")
    try:
        command("deploy", "bed.yaml")
        new = json.loads(command("status", "bed.yaml", "--json"))["nodes"]["new"]
        assert (new["kind"], os.getpriority(os.PRIO_PROCESS, new["pid"])) == ("nice", 19)
        assert command("ssh", "bed.yaml", "new", "--", "nice") == "19\n"
        command("run", "bed.yaml", "play.yaml", "--out", "out", "--no-report")
    finally:
        command("down", "bed.yaml", "--purge")
    (run,) = json.loads((tmp_path / "out/summary.json").read_text())["runs"]
    assert run["status"] == "complete" and run["nodes"]["new"]["requests"]["peer"] > 0
