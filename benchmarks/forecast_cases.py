"""What the `forecast` benchmarks share: traces from the command line, and runs on them."""

import argparse
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from harness.simulation import build, cost_per_byte, make_run, simulate
from orchestrator.errors import InputError
from orchestrator.workloads.workload import Workload

WARMUP = "20%"
TRACE_HELP = "a trace in any format that Edgebed reads; PATH:FIRST:END takes those requests of it"


def load_trace(parser: argparse.ArgumentParser, written: str, nodes: int) -> Workload:
    """Objects without a size count as one byte."""
    path, first, end = re.fullmatch(r"(.*?)(?::(\d+):(\d+))?", written, re.DOTALL).groups()
    if not Path(path).is_file():
        parser.error(f"{path}: no such file")
    try:
        whole = build({"trace": Path(path), "object_size": 1}, nodes=nodes)
    except InputError as error:
        parser.error(str(error))
    part = stretch_of(whole, slice(int(first), int(end)) if first else slice(None))
    if not len(part):
        parser.error(f"{written}: no requests in that range; the trace has {len(whole)}")
    return part


def stretch_of(whole: Workload, rows: slice) -> Workload:
    return replace(whole, times=whole.times[rows], objects=whole.objects[rows], homes=whole.homes[rows])


def capacity_for(workload: Workload, share: float) -> int:
    """A share of the workload's unique bytes."""
    return max(1, int(workload.sizes[np.unique(workload.objects)].sum() * share))


def forecast_cost(workload: Workload, nodes: int, capacity: int, seeds: int, **entry: object) -> float:
    """The mean cost per byte over the policy's seeds."""
    runs = [
        make_run({"name": "forecast", **entry}, nodes=nodes, cache=capacity, seed=seed, warmup=WARMUP)
        for seed in range(1, seeds + 1)
    ]
    return float(np.mean([cost_per_byte(run, simulate(run, workload)) for run in runs]))


def change(ratio: float) -> str:
    return f"{100 * (ratio - 1):+.1f}%"


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    print_row(*titles)
    print("|---|" + "--:|" * (len(titles) - 1))
