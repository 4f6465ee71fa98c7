"""What a testbed of many containers takes in time, memory and disk, against one of five. Needs root."""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from harness.command import orchestrator, write_yaml
from orchestrator.config.inventory import load_inventory
from orchestrator.network.testbed_network import TestbedNetwork
from orchestrator.provision.kinds import placements_in
from orchestrator.provision.state import State

LINKS = {"peer": {"rtt": "10ms", "rate": "100Mbit"}, "origin": {"rtt": "40ms", "rate": "20Mbit"}}
PLAYBOOK = {
    "workload": {"zipf": {"objects": 5000, "alpha": 0.9, "requests": 5000, "size": ["1KiB", "5KiB"]}},
    "pace": {"rate": 100},
}


@contextmanager
def timed(measurements: dict[str, float], name: str) -> Iterator[None]:
    start = time.monotonic()
    yield
    measurements[f"{name}, s"] = time.monotonic() - start


def in_containers(network: TestbedNetwork) -> list[psutil.Process]:
    firsts = [psutil.Process(network.site.process(name).pid) for name in network.containers]
    return [process for first in firsts for process in (first, *first.children(recursive=True))]


def cpu_seconds(network: TestbedNetwork) -> Counter[str]:
    groups = {"containers": in_containers(network)}
    if line := network.site.hub.processes.find("delay_line"):
        groups["delay line"] = [psutil.Process(line.pid)]
    seconds: Counter[str] = Counter()
    for name, processes in groups.items():
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                seconds[f"CPU of {name} in the run, s"] += sum(process.cpu_times()[:2])
    return seconds


def try_size(count: int, policy: str, folder: Path) -> tuple[dict[str, float], str]:
    nodes = {"edge": {"count": count, "cache": "150KiB", "memory": "512MiB"}}
    path = write_yaml(folder / f"{count}.yaml", {"nodes": nodes, "links": LINKS})
    plan = write_yaml(folder / "plan.yaml", {**PLAYBOOK, "policies": [policy]})
    state, out = State.of(path, emulated=False), folder / f"out-{count}"
    inventory = load_inventory(path)
    network = TestbedNetwork(inventory, state.network_folder, placements_in(inventory))
    measurements: dict[str, float] = {}
    try:
        with timed(measurements, "start containers and links"):
            network.up()
        with timed(measurements, "deploy"):
            orchestrator("deploy", path)
        before = cpu_seconds(network)
        with timed(measurements, "run (50 s of requests)"):
            orchestrator("run", path, plan, "--out", out, "--no-report")
        measurements |= cpu_seconds(network) - before
        measurements["memory of containers, MiB"] = (
            sum(p.memory_full_info().pss for p in in_containers(network)) / 2**20
        )
        measurements["disk, MiB"] = int(subprocess.check_output(["du", "-sm", state.folder]).split()[0])
    finally:
        with timed(measurements, "down"):
            orchestrator("down", path, status=None)
        network.down()
    run = json.loads((out / "summary.json").read_text())["runs"][0]
    return measurements, f"{count} nodes: {run['status']}, {run['requests']} {run.get('reasons') or ''}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=50)
    parser.add_argument("--policy", default="lru")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_STATE_HOME"] = str(Path(folder, "state"))
        (few, few_said), (many, many_said) = (
            try_size(n, arguments.policy, Path(folder)) for n in (5, arguments.nodes)
        )
    print(f"{'nodes':36}{5:10}{arguments.nodes:10}{'ratio':>9}")
    for name, measurement in many.items():
        print(f"{name:36}{few[name]:10.1f}{measurement:10.1f}{measurement / few[name]:8.1f}x")
    print(few_said, many_said, sep="\n")


if __name__ == "__main__":
    main()
