"""Statistics that describe a workload."""

from collections import OrderedDict
from typing import Any

import numpy as np

from orchestrator.workloads.workload import Workload

CURVE_SHARES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)  # of the footprint
MIN_FITTED_COUNT = 3  # below this, counts are mostly chance
CHUNK = 2**16


def describe(workload: Workload, node_names: list[str], window: float) -> dict[str, Any]:
    counts = np.bincount(workload.objects, minlength=len(workload.sizes))
    counts, sizes = counts[counts > 0], workload.sizes[counts > 0].astype(object)  # exact at any total
    total, footprint = int(counts @ sizes), int(sizes.sum())
    requests = np.bincount(workload.homes, minlength=len(node_names)).tolist()
    similar = similar_requests(workload, len(node_names), window).tolist()
    capacities = sorted({max(1, int(footprint * share)) for share in CURVE_SHARES})
    misses = [lru_misses(workload, capacity) for capacity in capacities]
    return {
        "requests": len(workload),
        "objects": len(counts),
        "bytes": total,
        "footprint_bytes": footprint,
        "duration_s": float(workload.times[-1]),
        "one_hit_share": float(np.mean(counts == 1)),
        "zipf": fit_zipf(counts),
        "similarity": sum(similar) / len(workload),
        "nodes": {
            name: {"requests": count, "similarity": shared / count if count else None}
            for name, count, shared in zip(node_names, requests, similar, strict=True)
        },
        "miss_ratio_curve": [
            {"cache_bytes": capacity, "miss_ratio": missed / len(workload), "byte_miss_ratio": weight / total}
            for capacity, (missed, weight) in zip(capacities, misses, strict=True)
        ],
    }


def fit_zipf(counts: np.ndarray) -> dict[str, float] | None:
    """A line through log count against log rank. Ranks are spaced evenly in the log, for balance."""
    counts = np.sort(counts[counts >= MIN_FITTED_COUNT])[::-1]
    if len(counts) < 3:
        return None
    ranks = np.unique(np.geomspace(1, len(counts), 100).round().astype(int))
    x, y = np.log(ranks), np.log(counts[ranks - 1])
    if counts[0] == counts[-1]:
        return {"alpha": 0.0, "r_squared": 1.0}
    return {"alpha": float(-np.polyfit(x, y, 1)[0]), "r_squared": float(np.corrcoef(x, y)[0, 1] ** 2)}


def similar_requests(workload: Workload, nodes: int, window: float) -> np.ndarray:
    """For each node, its requests for an object that another node is asked for in the same window."""
    cells = np.zeros(len(workload), np.int64)
    np.cumsum(np.diff(workload.times // window) > 0, out=cells[1:])
    cells *= len(workload.sizes)
    cells += workload.objects
    cells *= nodes
    cells += workload.homes
    triples, counts = np.unique(cells, return_counts=True)
    joins_next = np.diff(triples // nodes) == 0
    is_shared = np.append(joins_next, False) | np.append(False, joins_next)
    return np.bincount(triples[is_shared] % nodes, counts[is_shared], nodes).astype(int)


def lru_misses(workload: Workload, capacity: int) -> tuple[int, int]:
    """Requests and bytes that one cache misses. A bare loop, since a curve needs several runs."""
    held: OrderedDict[int, int] = OrderedDict()
    free, missed, missed_bytes = capacity, 0, 0
    for start in range(0, len(workload), CHUNK):
        objects = workload.objects[start : start + CHUNK]
        for number, size in zip(objects.tolist(), workload.sizes[objects].tolist(), strict=True):
            if number in held:
                held.move_to_end(number)
                continue
            missed += 1
            missed_bytes += size
            if size <= capacity:
                held[number] = size
                free -= size
                while free < 0:
                    free += held.popitem(False)[1]
    return missed, missed_bytes
