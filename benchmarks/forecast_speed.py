"""How fast `forecast` simulates, training included, beside `lru` in the same run."""

import argparse
import time
from pathlib import Path
from statistics import median

from benchmarks import forecast_cases as cases
from harness.simulation import build, make_run, simulate
from orchestrator.workloads.workload import Workload

NODES = 4
LRU_REPEATS = 10  # so that both are timed for long enough to meet the same noise
GENERATED = {"zipf": {"objects": 10_000, "requests": 100_000, "size": ["1KiB", "64KiB"]}}


def requests_a_second(policy: str, workload: Workload, repeats: int = 1) -> float:
    """Of CPU time."""
    run = make_run(policy, nodes=NODES, cache=cases.capacity_for(workload, 0.02))
    began = time.process_time()
    for _ in range(repeats):
        simulate(run, workload)
    return repeats * len(workload) / (time.process_time() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="*", help=f"{cases.TRACE_HELP}. Default: a Zipf workload")
    parser.add_argument("--rounds", type=int, default=3, help="the table has their medians")
    arguments = parser.parse_args()
    workloads = {Path(trace).name: cases.load_trace(parser, trace, NODES) for trace in arguments.traces}
    once = 1 / requests_a_second("forecast", build(GENERATED, nodes=NODES).first(1))
    print(f"Once a process, and left out below: {once:.1f} s to import torch and export the network\n")
    cases.print_header("Requests a CPU second", "`lru`", "`forecast`", "Ratio")
    for name, workload in (workloads or {"Zipf": build(GENERATED, nodes=NODES)}).items():
        rounds = [
            (requests_a_second("lru", workload, LRU_REPEATS), requests_a_second("forecast", workload))
            for _ in range(arguments.rounds)
        ]
        rates = (f"{round(median(column), -2):,.0f}" for column in zip(*rounds, strict=True))
        cases.print_row(name, *rates, f"1/{median(lru / ours for lru, ours in rounds):.0f}")


if __name__ == "__main__":
    main()
