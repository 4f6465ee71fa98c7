"""What `forecast`'s starting model gives in short runs. With --train, makes that model anew."""

import argparse
from dataclasses import replace
from pathlib import Path
from statistics import fmean, geometric_mean

import numpy as np
import torch

from benchmarks import forecast_cases as cases
from harness.simulation import build, cost_per_byte, make_run
from orchestrator.runs.observer import Observer
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog
from orchestrator.simulation.simulate import simulate_lockstep
from orchestrator.training.forecast import STARTING_MODEL
from orchestrator.training.forecast_parts.demand_network import DemandNetwork
from orchestrator.training.forecast_parts.fitting import Descent, Rates
from orchestrator.training.trainer import Trainer
from orchestrator.workloads.workload import Workload

WORKLOADS, REQUESTS = 100, 8000
# Training is light, so that the model stays near the prior. One that fits these workloads well does worse.
GENTLE = Rates(layers=0.004, mix=0.003, weight_decay=0.1)
META_RATE = 0.3


def untrained(seed: int) -> np.ndarray:
    torch.manual_seed(seed)
    return DemandNetwork().flatten()


def learn(
    run: Run, workload: Workload, start: np.ndarray, rates: Rates | None = None
) -> tuple[RunLog, np.ndarray]:
    trainer, log = Trainer(run.spec()), RunLog(workload, "simulated")
    learner = trainer.learner
    learner.trained.vector[:] = learner.averaged.vector[:] = start
    if rates:
        learner.descent = Descent(learner.trained, rates)
    simulate_lockstep(run.spec(), trainer, log, Observer())
    return log, learner.averaged.vector


def generated(nodes: int, random: np.random.Generator) -> Workload:
    """Of a random kind and scale, and in most of them some requests repeat a recent one."""
    sizes = [int(10 ** random.uniform(1, 3.5)), int(10 ** random.uniform(4, 6))]
    common = {"objects": int(10 ** random.uniform(2.8, 4.3)), "requests": REQUESTS, "size": sizes}
    zipf = {**common, "alpha": random.uniform(0.6, 1.2)}
    kinds = {"zipf": zipf}, {"zipf": {**zipf, "drift": int(random.integers(500, 4000))}}
    source = [*kinds, {"daily": common}, {"vehicles": common}][random.integers(4)]
    workload = build(source, nodes=nodes, seed=int(random.integers(10**6)))
    objects, homes = workload.objects.copy(), workload.homes.copy()
    reach, at_one_node = random.uniform(1.5, 3.5), random.random()
    for row in np.flatnonzero(random.random(len(objects)) < random.uniform(-0.2, 0.35)):
        earlier = max(0, row - int(10 ** random.uniform(0, reach)))
        objects[row] = objects[earlier]
        if random.random() < at_one_node:
            homes[row] = homes[earlier]
    return replace(workload, objects=objects, homes=homes, times=workload.times * 10 ** random.uniform(-1, 2))


def train() -> None:
    """By Reptile: see "On First-Order Meta-Learning Algorithms", by Nichol, Achiam and Schulman."""
    random, model = np.random.default_rng(0), untrained(0)
    for seed in range(WORKLOADS):
        nodes = int(random.choice([1, 2, 3, 4, 4, 6, 8]))
        workload = generated(nodes, random)
        capacity = cases.capacity_for(workload, 10 ** random.uniform(-2.2, -1))
        _, adapted = learn(
            make_run("forecast", nodes=nodes, cache=capacity, seed=seed), workload, model, GENTLE
        )
        model += META_RATE * (adapted - model)
    np.save(STARTING_MODEL, model)


def compare(name: str, whole: Workload, arguments: argparse.Namespace) -> float:
    """On stretches from all over the trace. Prints one row, and returns the ratio of costs."""
    costs = []
    for seed, first in enumerate(
        np.linspace(0, max(0, len(whole) - arguments.requests), arguments.stretches)
    ):
        workload = cases.stretch_of(whole, slice(int(first), int(first) + arguments.requests))
        capacity = cases.capacity_for(workload, 0.02)
        run = make_run("forecast", nodes=4, cache=capacity, seed=seed, warmup=cases.WARMUP)
        starts = untrained(seed), np.load(STARTING_MODEL)
        costs.append([cost_per_byte(run, learn(run, workload, start)[0]) for start in starts])
    without, with_it = map(fmean, zip(*costs, strict=True))
    cases.print_row(name, f"{without:.3f}", f"{with_it:.3f}", cases.change(with_it / without))
    return with_it / without


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="*", help=cases.TRACE_HELP)
    parser.add_argument("--train", action="store_true")
    parser.add_argument("--requests", type=int, default=3000, help="in a run")
    parser.add_argument("--stretches", type=int, default=8, help="runs on each trace")
    arguments = parser.parse_args()
    if arguments.train:
        train()
    if arguments.traces:
        cases.print_header("Cost per byte", "Untrained", "Starting model", "Change")
        ratios = [compare(Path(t).name, cases.load_trace(parser, t, 4), arguments) for t in arguments.traces]
        print(f"\nGeometric mean: {cases.change(geometric_mean(ratios))}")


if __name__ == "__main__":
    main()
