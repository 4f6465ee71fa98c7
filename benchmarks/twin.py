"""How near a twin, and a simulation, come to the testbed that they stand for. Needs root.

The lab is emulated. What measures it, and writes the twin, is given an inventory without its link parameters
and its limits.
"""

import argparse
import json
import os
import tempfile
from pathlib import Path
from typing import Any

from emulation.probes.probing import processor_here
from harness.command import orchestrator, write_yaml
from orchestrator.config.inventory import Inventory, load_inventory
from orchestrator.network.measure import measure
from orchestrator.network.twin import write_twin
from orchestrator.provision.testbed import Testbed

NODES = {"a": {"cpus": 0.5, "memory": "512MiB"}, "b": {"cpus": 1}, "c": {"cpus": 0.7, "memory": "1GiB"}}
LINKS = {
    "peer": {"rtt": "12ms", "rate": "40Mbit"},
    "origin": {"rtt": "60ms", "jitter": "2ms", "loss": "0.1%", "rate": "15Mbit"},
    "control": {"rtt": "6ms"},
    "pairs": [
        {"between": ["a", "c"], "rtt": "25ms", "rate": "10Mbit"},
        {"from": "origin", "to": "b", "rate": "8Mbit"},
    ],
}
DEFAULTS = {"cache": "600KiB", "onnxruntime": False}
OUTCOMES = ("local", "peer", "origin")


def playbook(requests: int) -> dict[str, Any]:
    return {
        "workload": {
            "zipf": {"objects": 2000, "alpha": 0.8, "requests": requests, "size": ["1KiB", "12KiB"]}
        },
        "policies": ["lru", "lfu", {"name": "lru", "route": "hash"}],
        "warmup": "20%",
        "pace": {"rate": 100},
    }


def make_twin(lab: Path, twin: Path) -> None:
    blind = Inventory.model_validate({"name": "lab", "defaults": DEFAULTS, "nodes": dict.fromkeys(NODES)})
    with Testbed(lab, load_inventory(lab)).running() as testbed:
        testbed.network.inventory = blind
        write_twin(twin, blind, measure(testbed), processor_here()["core_speed"])


def runs_of(command: str, inventory: Path, plan: Path) -> list[dict[str, Any]]:
    out = inventory.with_name(f"{command}-{inventory.stem}")
    orchestrator(command, inventory, plan, "--out", out, "--no-report")
    return list(json.loads((out / "summary.json").read_text())["runs"])


def show(name: str, run: dict[str, Any], lab: dict[str, Any]) -> None:
    def share(of: dict[str, Any], outcome: str) -> float:
        return 100 * of["requests"][outcome] / sum(of["requests"].values())

    gap = max(abs(share(run, outcome) - share(lab, outcome)) for outcome in OUTCOMES)
    medians = [[of["p50_latency_ms"] for of in (run, lab)]]
    medians += [[of["latency_ms"][outcome]["p50"] for of in (run, lab)] for outcome in OUTCOMES]
    print(
        f"{run['policy'] + ', ' + run['route']:18}{name:11}{100 - share(run, 'origin'):7.1f}{gap:8.2f}"
        + "".join(f"{own:8.2f} {own / real:4.2f}x" for own, real in medians)
        + f"  {run['status']}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=3000)
    requests = parser.parse_args().requests
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["XDG_STATE_HOME"] = str(folder / "state")
        lab = write_yaml(folder / "lab.yaml", {"defaults": DEFAULTS, "nodes": NODES, "links": LINKS})
        plan, twin = write_yaml(folder / "plan.yaml", playbook(requests)), folder / "twin.yaml"
        make_twin(lab, twin)
        print(twin.read_text())
        results = {
            "lab": runs_of("run", lab, plan),
            "twin": runs_of("run", twin, plan),
            "simulated": runs_of("simulate", lab, plan),
        }
    print("gap: the largest difference from the lab in the share of an outcome, in points. Medians in ms.")
    print(f"{'':29}{'hit %':>7}{'gap':>8}" + "".join(f"{outcome:>14}" for outcome in ("all", *OUTCOMES)))
    for number, real in enumerate(results["lab"]):
        for name, runs in results.items():
            show(name, runs[number], real)


if __name__ == "__main__":
    main()
