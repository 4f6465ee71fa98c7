"""How fast each policy simulates, training included, beside `lru` in the same run."""

import argparse
import resource
from typing import Any

from agent_node.registry import builtin_names
from benchmarks.forecast_cases import capacity_for, print_header, print_row
from harness.reference_cache import library_entry
from harness.simulation import build, make_run, simulate
from orchestrator.workloads.workload import Workload

NODES = 4
LEAST_SECONDS = 2.0  # a fast policy is repeated until it has run this long
OPEN_LOOP = {"rate": 100}
NEED_OPTIONS = ("actor", "libcachesim")
CASES: dict[str, tuple[Any, Any]] = {
    "lru": ("lru", "lockstep"),
    **{name: (name, "lockstep") for name in builtin_names() if name not in NEED_OPTIONS},
    **{
        f"{name}, grid 8": ({"name": name, "grid": 8}, "lockstep")
        for name in ("deepdmre", "dmre", "qlearning")
    },
    **{f"libcachesim {name}": (library_entry(name), "lockstep") for name in ("LRU", "Random")},
    "lru, paced": ("lru", OPEN_LOOP),
    **{f"libcachesim {name}, paced": (library_entry(name), OPEN_LOOP) for name in ("LRU", "Random")},
}


def cpu_seconds() -> float:
    """With that of child processes, in which libcachesim runs."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def requests_a_second(policy: Any, pace: Any, workload: Workload) -> float:
    run = make_run(policy, nodes=NODES, cache=capacity_for(workload, 0.02), pace=pace)
    simulate(run, workload.first(1))  # imports are left out
    began, requests = cpu_seconds(), 0
    while cpu_seconds() - began < LEAST_SECONDS:
        simulate(run, workload)
        requests += len(workload)
    return requests / (cpu_seconds() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=100_000)
    zipf = {"objects": 10_000, "requests": parser.parse_args().requests, "size": ["1KiB", "64KiB"]}
    workload = build({"zipf": zipf}, nodes=NODES)
    print_header("Policy", "Requests a CPU second", "CPU time, over `lru`'s")
    rates: dict[str, float] = {}
    for name, (policy, pace) in CASES.items():
        rates[name] = requests_a_second(policy, pace, workload)
        print_row(name, f"{round(rates[name], -2):,.0f}", f"{rates['lru'] / rates[name]:.1f}")


if __name__ == "__main__":
    main()
