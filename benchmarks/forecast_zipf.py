"""`forecast` beside the placement that knows the popularity, on two papers' Zipf workloads."""

import argparse

from benchmarks import forecast_cases as cases
from harness.simulation import build, make_run
from orchestrator.bounds import known_popularity_cost

# Nodes, each one's cache, and the workload.
SETUPS = {
    "Zipf 0.9, 3 nodes": (3, 50, {"objects": 2000, "alpha": 0.9, "requests": 60_000, "size": [1, 5]}),
    "Zipf 0.73, 5 nodes": (
        5,
        100_000_000,
        {"objects": 10_000, "alpha": 0.73, "requests": 200_000, "size": [500_000, 1_500_000]},
    ),
}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    cases.print_header("Cost per byte", "Requests", "Popularity known", "forecast", "Change")
    for name, (nodes, capacity, zipf) in SETUPS.items():
        workload = build({"zipf": zipf}, nodes=nodes)
        run = make_run(nodes=nodes, cache=capacity, warmup=cases.WARMUP)
        warmup = run.playbook.warmup_requests(len(workload))
        known = known_popularity_cost(workload, run.inventory.cluster(), warmup)
        ours = cases.forecast_cost(workload, nodes, capacity, 1)
        cases.print_row(name, f"{len(workload):,}", f"{known:.3f}", f"{ours:.3f}", cases.change(ours / known))


if __name__ == "__main__":
    main()
