"""An inventory and a playbook on disk, and ways to carry them out."""

import json
import subprocess
import sys

import psutil

from harness.command import orchestrator, write_yaml
from orchestrator import simulate

HOSTILE = "=HYPERLINK(\"x\"), <script>alert(1)</script> & 'q' $a_b$ [red]50%"
INVENTORY = {
    "name": "bench",
    "defaults": {"kind": "local", "cache": "40KiB"},
    "nodes": {"a": {}, "b": {}},
    "links": {"peer": {"rtt": "10ms"}, "origin": {"rtt": "80ms"}},
}
PLAYBOOK = {"workload": {"zipf": {"objects": 300, "requests": 600}}, "policies": ["lru"]}


class Experiment:
    def __init__(self, folder, inventory=None, **playbook):
        folder.mkdir(parents=True, exist_ok=True)
        self.inventory = write_yaml(folder / "inventory.yaml", INVENTORY | (inventory or {}))
        self.playbook = write_yaml(folder / "playbook.yaml", PLAYBOOK | playbook)
        self.out = folder / "out"

    def simulate(self, out=None, report=False, **options):
        return simulate(self.inventory, self.playbook, out or self.out, report=report, **options)

    def arguments(self, *options, command="simulate"):
        return [command, self.inventory, self.playbook, "--out", self.out, "--no-report", *options]

    def command(self, *options, command="simulate", **keys):
        return orchestrator(*self.arguments(*options, command=command), **keys)

    def start(self, *options, command="simulate", **keys):
        arguments = map(str, self.arguments(*options, command=command))
        keys = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | keys
        return subprocess.Popen([sys.executable, "-m", "orchestrator", *arguments], **keys)

    def finished(self):
        return sorted(path.parent for path in self.out.glob("runs/[0-9]*/run.json"))

    def summary(self):
        return json.loads((self.out / "summary.json").read_text(), parse_constant=_refuse)


def gated_policy(folder):
    """A policy that waits at each run's start until the returned file exists."""
    gate = folder / "gate"
    (folder / "gated.py").write_text(
        "import os, time\n"
        "from agent_node.policies.fifo import Fifo\n"
        "class Gated(Fifo):\n"
        "    def __init__(self, node, options):\n"
        "        super().__init__(node, options)\n"
        f"        open({str(folder / 'waiting')!r}, 'a').write(f'{{os.getpid()}} ')\n"
        f"        while not os.path.exists({str(gate)!r}):\n"
        "            time.sleep(0.02)\n"
    )
    return gate


def at_the_gate(folder):
    """The processes that have reached the gated policy, oldest first."""
    waiting = folder / "waiting"
    pids = set(map(int, waiting.read_text().split())) if waiting.exists() else ()
    return [psutil.Process(pid) for pid in sorted(pids)]


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")
