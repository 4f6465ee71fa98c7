"""Why the library cannot carry out a run faithfully, where that can be known beforehand."""

from importlib.metadata import PackageNotFoundError, version
from typing import NamedTuple

import numpy as np

from orchestrator.config.libcachesim import NAME, VERSION, Algorithm
from orchestrator.runs.run import Run
from orchestrator.workloads.workload import Workload

_OTHER = "Choose another algorithm"


class Obstacle(NamedTuple):
    problem: str
    key: str = "algorithm"  # of the entry


def obstacle_to_run(run: Run) -> Obstacle | None:
    algorithm = run.entry.algorithm
    if run.playbook.field:
        return Obstacle(
            f"{NAME} runs only in simulation, so it cannot serve real clients. Remove it, "
            "or simulate it on a saved trace",
            "name",
        )
    if algorithm is None:
        return Obstacle(
            f"{NAME} needs an algorithm. Write {{name: {NAME}, algorithm: LHD}}, or sweep `policy.algorithm`"
        )
    return _of_the_route(algorithm, run.route) or _of_the_setting(algorithm, run) or _of_the_installation()


def obstacle_in_workload(run: Run, workload: Workload) -> Obstacle | None:
    algorithm, details = run.entry.algorithm, workload.details
    assert algorithm, "`obstacle_to_run` comes first"
    if details and (reason := _why_only_in_order(algorithm)):
        return Obstacle(f"{reason}, so it cannot follow ranges, lifetimes or cacheability. {_OTHER}")
    if details and not algorithm.removes and np.isfinite(details.lifetime[~details.bypasses]).any():
        return Obstacle(f"{cannot_remove(algorithm.name)}, and this workload's copies expire. {_OTHER}")
    if limit := algorithm.object_limit:
        sizes = workload.sizes[workload.objects]
        if ((sizes >= limit) & (sizes <= max(run.inventory.cluster().capacities))).any():
            return Obstacle(
                f"{NAME}'s {algorithm.name} miscounts objects of {limit >> 30} GiB or more, and this "
                f"workload has some that fit a cache. {_OTHER}, or lower `scale` and `cache` alike"
            )
    return None


def cannot_remove(name: str) -> str:
    return f"{NAME}'s {name} cannot be told to drop an object"


def _why_only_in_order(algorithm: Algorithm) -> str | None:
    if algorithm.clairvoyant:
        return f"{algorithm.name} must know beforehand which requests a node will get"
    if algorithm.tells == "nothing":
        return (
            f"{NAME}'s {algorithm.name} cannot be asked whether it holds an object without changing its state"
        )
    return None


def _of_the_route(algorithm: Algorithm, route: str) -> Obstacle | None:
    routes = ["isolated", "hash", *(["neighbours"] if algorithm.tells != "nothing" else [])]
    if route in routes or not (reason := _why_only_in_order(algorithm)):
        return None
    remedy = f"Give it `route: {routes[0]}`, or {' or '.join(routes[1:])}"
    return Obstacle(f"{reason}, so it cannot run on the {route} route. {remedy}", "route")


def _of_the_setting(algorithm: Algorithm, run: Run) -> Obstacle | None:
    playbook, limit = run.playbook, algorithm.cache_limit
    if run.needs_a_clock and (reason := _why_only_in_order(algorithm)):
        return Obstacle(f"{reason}, so it needs `pace: lockstep` and no `events`. {_OTHER}, or change those")
    regroups = run.route == "hash" and any(event.action in ("join", "leave") for event in playbook.events)
    if regroups and not algorithm.removes:
        return Obstacle(
            f"{cannot_remove(algorithm.name)}, as a join or leave on the hash route requires. "
            f"{_OTHER} or route"
        )
    if limit and max(run.inventory.cluster().capacities) >= limit:
        return Obstacle(
            f"{NAME}'s {algorithm.name} overflows in a cache of {limit >> 30} GiB or more. "
            "Use the built-in `wtinylfu`, or a smaller `cache`"
        )
    return None


def _of_the_installation() -> Obstacle | None:
    remedy = f"In Edgebed's folder, run: pip install '.[{NAME}]'"
    try:
        installed = version(NAME)
    except PackageNotFoundError:
        return Obstacle(f"the {NAME} library is not installed. {remedy}", "name")
    if installed != VERSION:
        return Obstacle(f"{NAME} {installed} is installed, and only {VERSION} is supported. {remedy}", "name")
    return None
