"""Each baseline beside libcachesim on one node, and the bounds beside LRU on four."""

import argparse
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from agent_node.cluster import LOCAL
from harness.reference_cache import CACHES, reference_hits
from harness.simulation import build, cost_per_byte, make_run, simulate
from orchestrator.bounds import cost_bound, known_popularity_cost

EXACT = ("fifo", "lru", "sieve")
TOLERANCE = 0.5  # points of hit ratio, for the others
GENERATED = {"zipf": {"objects": 10_000, "requests": 100_000, "size": ["1KiB", "5KiB"]}}


def gaps(source: dict, share: float) -> Iterator[tuple[str, int, float]]:
    """Our hits less libcachesim's: as a count, and in points."""
    workload = build({**source, "object_size": 1}, nodes=1)
    capacity = int(workload.sizes[np.unique(workload.objects)].sum() * share)
    for policy in CACHES:
        ours = np.count_nonzero(
            simulate(make_run(policy, nodes=1, cache=capacity), workload).outcome == LOCAL
        )
        gap = ours - sum(reference_hits(policy, capacity, workload))
        yield policy, gap, 100 * gap / len(workload)


def bounds_row(source: dict) -> str:
    workload = build({**source, "object_size": 1}, nodes=4)
    capacity = int(workload.sizes[np.unique(workload.objects)].sum() * 0.02)
    run, warmup = make_run(nodes=4, cache=capacity, warmup="20%"), len(workload) // 5
    began = time.process_time()
    log = simulate(run, workload)
    simulated = time.process_time()
    bound = cost_bound(workload, run.inventory.cluster(), warmup)
    known = known_popularity_cost(workload, run.inventory.cluster(), warmup)
    ratio = (time.process_time() - simulated) / (simulated - began)
    placed = "" if known is None else f"{known:.3f}"
    return f"{capacity:,} | {cost_per_byte(run, log):.3f} | {placed} | {bound:.3f} | {ratio:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="*", type=Path)
    parser.add_argument(
        "--shares", type=float, nargs="+", default=[0.005, 0.02, 0.1], help="of the footprint"
    )
    arguments = parser.parse_args()
    sources = {"zipf": GENERATED} | {path.name: {"trace": path} for path in arguments.traces}
    print("Hit ratio less libcachesim's, in points.\n")
    print(f"| Workload | Cache | {' | '.join(CACHES)} |\n|---|{'--:|' * (len(CACHES) + 1)}")
    agrees = True
    for name, source in sources.items():
        for share in arguments.shares:
            row = list(gaps(source, share))
            agrees &= all(
                not gap if policy in EXACT else abs(points) <= TOLERANCE for policy, gap, points in row
            )
            cells = (f"{points:+.3f}" if gap else "same" for _, gap, points in row)
            print(f"| {name} | {share:.1%} | {' | '.join(cells)} |", flush=True)
    print(
        "\n| Workload | Cache, bytes | LRU | Known popularity | Bound | CPU, bounds / LRU |\n|---|"
        + "--:|" * 5
    )
    for name, source in sources.items():
        print(f"| {name} | {bounds_row(source)} |", flush=True)
    if not agrees:
        sys.exit("a baseline is further from libcachesim than it may be")


if __name__ == "__main__":
    main()
