"""`forecast` as one cache beside libCacheSim's LRB: byte miss ratio and CPU time, training included."""

import argparse
import time

import numpy as np

from agent_node.cluster import FROM_ORIGIN
from benchmarks import forecast_cases as cases
from benchmarks.rivals import single_cache
from harness.simulation import make_run, simulate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", help=cases.TRACE_HELP)
    parser.add_argument("--cache", type=int, help="bytes. Default: 2%% of the unique bytes")
    arguments = parser.parse_args()
    if arguments.cache is not None and arguments.cache < 1:
        parser.error("--cache must be above 0")
    workload = cases.load_trace(parser, arguments.trace, 1)
    capacity = arguments.cache or cases.capacity_for(workload, 0.02)
    began = time.process_time()  # importing torch counts too
    log = simulate(make_run("forecast", nodes=1, cache=capacity), workload)
    seconds = time.process_time() - began
    missed = np.average(log.outcome == FROM_ORIGIN, weights=workload.sizes[workload.objects])
    cases.print_header("Policy", "Byte miss ratio", "CPU seconds", "Time over forecast's")
    cases.print_row("forecast", f"{missed:.3f}", f"{seconds:.1f}", "1.00")
    for policy in "LRB", "LFU", "S3FIFO", "LRU":
        ratio, theirs = single_cache(policy, workload, capacity)
        cases.print_row(policy, f"{ratio:.3f}", f"{theirs:.1f}", f"{theirs / seconds:.2f}")


if __name__ == "__main__":
    main()
