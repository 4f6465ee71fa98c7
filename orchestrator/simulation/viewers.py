"""The viewers of a video workload in a timed simulation. Each asks when its player says so."""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import simpy

from orchestrator.workloads.viewing import Viewing

Steps = Generator[simpy.Event, Any, None]


def watch(
    env: simpy.Environment,
    viewing: Viewing,
    firsts: np.ndarray,
    due: np.ndarray,
    request: Callable[[int], Steps],
) -> Steps:
    """`firsts` has each request's first row, which is how `due` and `request` know it."""

    def view(numbers: np.ndarray, arrival: float) -> Steps:
        player = viewing.player(arrival)
        for number, seconds, completes in viewing.parts(numbers):
            yield env.timeout(max(player.due(seconds) - env.now, 0.0))
            yield from request(int(firsts[number]))
            player.receive(env.now, seconds, completes)

    watching: set[simpy.Event] = set()
    for numbers in viewing.requests_by_viewer():
        arrival = float(due[firsts[numbers[0]]])
        yield env.timeout(max(arrival - env.now, 0.0))
        viewer = env.process(view(numbers, arrival))
        watching.add(viewer)
        viewer.callbacks.append(watching.discard)
    yield env.all_of(watching)
