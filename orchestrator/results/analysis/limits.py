"""A run's lower bound and known-popularity cost, computed once for the runs that share them."""

import hashlib

import numpy as np

from agent_node.cluster import FAILED, Cluster
from orchestrator.bounds import cost_bound, known_popularity_cost
from orchestrator.results.analysis.pieces import chunks
from orchestrator.runs.run_log import RunLog
from orchestrator.workloads.workload import Workload

_REMEMBERED = 4096
_known: dict[bytes, tuple[float, float | None]] = {}


def cost_limits(
    log: RunLog, cluster: Cluster, warmup: int, *, is_lockstep: bool
) -> tuple[float, float | None]:
    """The bound is on the total cost, and the known-popularity cost is that of a byte."""
    workload = log.workload
    # A request that rode on another's fetch may cost nothing whatever the policy, so it adds no bound.
    counted = (log.outcome != FAILED) & ~log.shared
    counted[:warmup] = True
    # Outside lockstep requests overlap, and the bound must follow the order in which they really ran.
    spans = (log.started, log.latency) if not is_lockstep and log.started is not None else None
    key = _digest(workload, cluster, warmup, counted, *(spans or ()))
    if key not in _known:
        if len(_known) >= _REMEMBERED:
            _known.clear()
        size = sum(
            int(workload.sizes[workload.objects[rows][counted[rows]]].sum())
            for rows in chunks(warmup, len(workload))
        )
        per_byte = cost_bound(workload, cluster, warmup, counted, spans)
        _known[key] = per_byte * size, known_popularity_cost(workload, cluster, warmup)
    return _known[key]


def _digest(workload: Workload, cluster: Cluster, warmup: int, *arrays: np.ndarray) -> bytes:
    digest = hashlib.sha256(repr((cluster.capacities, cluster.neighbours, cluster.cost, warmup)).encode())
    for array in (workload.objects, workload.homes, workload.sizes, workload.popularity, *arrays):
        if array is not None:
            digest.update(np.ascontiguousarray(array).data)
    return digest.digest()
