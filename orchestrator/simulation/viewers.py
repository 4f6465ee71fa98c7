"""The viewers of a video workload in a timed simulation. Each asks when its player says so."""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import simpy

from orchestrator.workloads.viewing import Viewing

Steps = Generator[simpy.Event, Any, None]


def watch(env: simpy.Environment, viewing: Viewing, due: np.ndarray, request: Callable[[int], Steps]) -> Steps:
    def view(rows: np.ndarray, arrival: float) -> Steps:
        player = viewing.player(arrival)
        for number, seconds, completes in viewing.parts(rows):
            yield env.timeout(max(player.due(seconds) - env.now, 0.0))
            yield from request(number)
            player.receive(env.now, seconds, completes)

    watching: set[simpy.Event] = set()
    for rows in viewing.rows_by_viewer():
        arrival = float(due[rows[0]])
        yield env.timeout(max(arrival - env.now, 0.0))
        viewer = env.process(view(rows, arrival))
        watching.add(viewer)
        viewer.callbacks.append(watching.discard)
    yield env.all_of(watching)
