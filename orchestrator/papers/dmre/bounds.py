"""What a policy can reach at best, in expectation, if it knows the popularity but not the requests to come.

Requests are independent, so the chance of a hit is the popularity of what is cached, whatever went before.
"""

from typing import NamedTuple

import numpy as np

from orchestrator.papers.dmre.settings import COST_OF_A_MS, ORIGIN_MS, PEER_MS, as_planned
from orchestrator.reproduction.measurements import FinishedRun, Measurements
from orchestrator.workloads.build import build_workload


class Bounds(NamedTuple):
    """Each by point and seed."""

    hits: np.ndarray
    delay: np.ndarray  # on wired links, as is the cost
    cost: np.ndarray


def bounds_of(measured: Measurements) -> Bounds:
    """No placement has more hits than the pooled caches, or more local hits than the largest cache."""
    most = np.array([[_most_hits(run) for run in row] for row in measured.runs(measured.labels[0])])
    hits, local = most[:, :, 0], most[:, :, 1]
    delay = ORIGIN_MS * (1 - hits) + PEER_MS * (hits - local)
    return Bounds(hits, delay, COST_OF_A_MS * delay)


def most_popularity_in(room: float, popularity: np.ndarray, sizes: np.ndarray) -> float:
    """The fractional knapsack, which no choice of whole objects beats."""
    order = np.argsort(-popularity / sizes)
    return float(np.interp(room, np.r_[0, sizes[order].cumsum()], np.r_[0, popularity[order].cumsum()]))


def _most_hits(finished: FinishedRun) -> list[float]:
    run = as_planned(finished)
    assert run.playbook.workload
    workload = build_workload(run.playbook.workload, run.inventory, run.seed)
    assert workload.popularity is not None
    capacities, popularity = run.inventory.cluster().capacities, workload.popularity.sum(0)
    return [
        most_popularity_in(room, popularity, workload.sizes) for room in (sum(capacities), max(capacities))
    ]
