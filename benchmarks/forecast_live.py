"""`forecast` live on containers beside its simulation: cost, messages and decisions. Needs root."""

import argparse
import os
import tempfile
from pathlib import Path
from statistics import fmean

from benchmarks import forecast_cases as cases
from harness.command import write_yaml
from orchestrator import run, simulate

LINKS = {
    "peer": {"rtt": "10ms", "rate": "100Mbit"},
    "origin": {"rtt": "40ms", "rate": "100Mbit"},
    "control": {"rtt": "10ms"},
}


def compare(trace: Path, capacity: int, requests: int, arguments: argparse.Namespace, folder: Path) -> None:
    nodes = {"edge": {"kind": "container", "count": arguments.nodes, "cache": capacity}}
    playbook = {
        "workload": {"trace": str(trace.resolve()), "object_size": 1},
        "policies": ["forecast"],
        "warmup": cases.WARMUP,
        "pace": {"rate": arguments.rate},
        "seeds": list(range(1, arguments.seeds + 1)),
    }
    files = (
        write_yaml(folder / "inventory.yaml", {"nodes": nodes, "links": LINKS}),
        write_yaml(folder / "playbook.yaml", playbook),
    )
    live = run(*files, folder / "live", report=False).runs
    simulated = simulate(*files, folder / "simulated", report=False).runs
    costs = [fmean(one["cost_per_byte"] for one in runs) for runs in (live, simulated)]
    cases.print_row(
        trace.name,
        *(f"{cost:.3f}" for cost in costs),
        cases.change(costs[0] / costs[1]),
        f"{fmean(one['control_bytes'] for one in live) / requests:.0f}",
        *(f"{max(one['decision_us'][rank] for one in live):,.0f}" for rank in ("p50", "p99")),
        ", ".join(one["status"] for one in live),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="+", type=Path)
    parser.add_argument("--nodes", type=int, default=4)
    parser.add_argument("--rate", type=float, default=300, help="requests a second, over all nodes")
    parser.add_argument("--seeds", type=int, default=1, help="runs to average")
    arguments = parser.parse_args()
    titles = "Live", "Simulated", "Change", "Control bytes a request", "Decision p50, µs", "p99", "Status"
    cases.print_header("Cost per byte", *titles)
    for trace in arguments.traces:
        workload = cases.load_trace(parser, str(trace), arguments.nodes)
        with tempfile.TemporaryDirectory() as folder:
            os.environ["XDG_STATE_HOME"] = str(Path(folder, "state"))
            compare(trace, cases.capacity_for(workload, 0.02), len(workload), arguments, Path(folder))


if __name__ == "__main__":
    main()
