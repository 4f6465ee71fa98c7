"""A run's lower bound and known-popularity cost, computed once for the runs that share them."""

import hashlib

import numpy as np

from orchestrator.bounds import cost_bound, known_popularity_cost
from orchestrator.results.analysis.measured import Measured, chunks

_REMEMBERED = 4096
_known: dict[bytes, tuple[float, float | None]] = {}


def cost_limits(measured: Measured, served_bytes: int) -> tuple[float | None, float | None]:
    """Both are per served byte, as the run's own cost is."""
    if not served_bytes:
        return None, None
    log = measured.log
    # A request that rode on another's fetch may cost nothing whatever the policy, so it adds no bound.
    counted = np.ones(len(log.workload), bool)
    counted[measured.rows] = measured.served & ~log.shared[measured.rows]
    # Outside lockstep requests overlap, and the bound must follow the order in which they really ran.
    timed = not measured.run.playbook.pace.lockstep or measured.run.playbook.field
    spans = (log.started, log.latency) if timed and log.started is not None else None
    key = _digest(measured, counted, *(spans or ()))
    if key not in _known:
        if len(_known) >= _REMEMBERED:
            _known.clear()
        _known[key] = _compute(measured, counted, spans)
    total, known_popularity = _known[key]
    return total / served_bytes, known_popularity


def _compute(
    measured: Measured, counted: np.ndarray, spans: tuple[np.ndarray, np.ndarray] | None
) -> tuple[float, float | None]:
    workload, cluster, warmup = measured.log.workload, measured.cluster, measured.warmup
    size = sum(int(measured.sizes_of(rows)[counted[rows]].sum()) for rows in chunks(warmup, len(workload)))
    per_byte = cost_bound(workload, cluster, warmup, counted, spans)
    return per_byte * size, known_popularity_cost(workload, cluster, warmup)


def _digest(measured: Measured, *arrays: np.ndarray) -> bytes:
    workload, cluster = measured.log.workload, measured.cluster
    digest = hashlib.sha256(
        repr((cluster.capacities, cluster.neighbours, cluster.cost, measured.warmup)).encode()
    )
    for array in (workload.objects, workload.homes, workload.sizes, workload.popularity, *arrays):
        if array is not None:
            digest.update(np.ascontiguousarray(array).data)
    return digest.digest()
