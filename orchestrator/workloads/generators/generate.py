"""Gives a generator its objects, and runs it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.config.section import Section
from orchestrator.config.workload import Daily, Generated, Vehicles, Zipf
from orchestrator.workloads.generators.daily import generate_daily
from orchestrator.workloads.generators.vehicles import generate_vehicles
from orchestrator.workloads.generators.zipf import generate_zipf
from orchestrator.workloads.workload import Workload

GENERATORS: dict[type, Callable[[Any, np.ndarray, int, np.random.Generator], Workload]] = {
    Zipf: generate_zipf,
    Daily: generate_daily,
    Vehicles: generate_vehicles,
}


def generate(
    options: Generated, nodes: int, seed: int, object_size: int, files: dict[str, int] | None
) -> Workload:
    # Two streams, so that a sweep over sizes leaves the requests alone, and the other way round.
    for_objects, for_requests = np.random.default_rng(seed).spawn(2)
    if files is None:
        names, sizes = None, _draw_sizes(options, object_size, for_objects)
    else:
        names = choose_files(options, "objects", list(files), for_objects)
        sizes = np.array([files[name] for name in names], np.int64)
    return replace(GENERATORS[type(options)](options, sizes, nodes, for_requests), names=names)


def _draw_sizes(options: Generated, object_size: int, random: np.random.Generator) -> np.ndarray:
    smallest, largest = options.size or (object_size, object_size)
    steps = random.integers(0, (largest - smallest) // options.size_step, options.objects, endpoint=True)
    return smallest + steps * options.size_step


def choose_files(options: Section, key: str, names: list[str], random: np.random.Generator) -> list[str]:
    """All of them, unless the playbook gives a smaller count under `key`."""
    count = getattr(options, key)
    if key not in options.model_fields_set or count >= len(names):
        return names
    return [names[number] for number in np.sort(random.choice(len(names), count, replace=False))]
