"""What it costs to write a run's results and draw its report, beside simulating it (LRU, four nodes)."""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from harness.command import write_yaml
from orchestrator import simulate
from orchestrator.campaign.plan import plan_runs
from orchestrator.results.analysis.log_source import LogSource
from orchestrator.results.folder import ResultFolder
from orchestrator.results.report.page import write_report
from orchestrator.results.run_files import Occasion, write_run
from orchestrator.simulation.simulate import simulate_run
from orchestrator.workloads.build import build_workload

INVENTORY = {
    "name": "bench",
    "defaults": {"cache": "6MB", "count": 4},
    "nodes": {"edge": {}},
    "links": {"peer": {"rtt": "10ms"}, "origin": {"rtt": "80ms"}},
}


def timed(job: Callable[[], object]) -> float:
    began = time.process_time()
    job()
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=1_000_000)
    count = parser.parse_args().requests
    workload = {"zipf": {"objects": 100_000, "requests": count, "size": ["1KiB", "5KiB"]}}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        inventory = write_yaml(folder / "inventory.yaml", INVENTORY)
        playbook = write_yaml(
            folder / "playbook.yaml", {"workload": workload, "policies": ["lru"], "warmup": "20%"}
        )
        (run,) = plan_runs(inventory, playbook)
        requests = build_workload(run.playbook.workload, run.inventory, run.seed)
        seconds = {"simulating": timed(lambda: simulate_run(run, requests))}
        log = simulate_run(run, requests)
        warmup = run.playbook.warmup_requests(count)
        seconds["the bound, shared by all policies"] = timed(lambda: LogSource(run, log).limits(warmup))
        seconds["writing the run"] = timed(lambda: write_run(folder, run, log, Occasion(0.0)))
        results = ResultFolder(simulate(inventory, playbook, folder / "out", report=False).path)
        seconds["drawing the report"] = timed(lambda: write_report(results))
        size = (folder / "requests.parquet").stat().st_size
    print(f"| {count:,} requests | CPU seconds | Over simulating |\n|---|--:|--:|")
    for step, spent in seconds.items():
        print(f"| {step} | {spent:.2f} | {spent / seconds['simulating']:.2f} |")
    print(f"\nrequests.parquet takes {size / count:.1f} bytes a request")


if __name__ == "__main__":
    main()
