"""Statistics that describe a workload."""

from collections import OrderedDict
from typing import Any

import numpy as np

from agent_node.served import HEAD, UNCACHEABLE
from orchestrator.workloads.details import PARTIAL
from orchestrator.workloads.workload import Workload

CURVE_SHARES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)  # of the footprint
MIN_FITTED_COUNT = 3  # below this, counts are mostly chance
CHUNK = 2**16


def describe(workload: Workload, node_names: list[str], window: float) -> dict[str, Any]:
    """With details, an object is a slice, and a request is judged by its first."""
    counts, details = np.bincount(workload.objects, minlength=len(workload.sizes)), workload.details
    counts, sizes = counts[counts > 0], workload.sizes[counts > 0].astype(object)  # exact at any total
    total, footprint = int(details.sent.sum(dtype=object) if details else counts @ sizes), int(sizes.sum())
    firsts = workload.take(~details.continues) if details else workload
    requests = np.bincount(firsts.homes, minlength=len(node_names)).tolist()
    similar, count = similar_requests(firsts, len(node_names), window).tolist(), max(len(firsts), 1)
    capacities = sorted({max(1, int(footprint * share)) for share in CURVE_SHARES})
    misses = [lru_misses(workload, capacity) for capacity in capacities]
    return {
        "requests": len(firsts),
        "objects": len(counts),
        "bytes": total,
        "footprint_bytes": footprint,
        "duration_s": float(workload.times[-1]),
        "one_hit_share": float(np.mean(counts == 1)),
        "zipf": fit_zipf(counts),
        "similarity": sum(similar) / count,
        "nodes": {
            name: {"requests": own, "similarity": shared / own if own else None}
            for name, own, shared in zip(node_names, requests, similar, strict=True)
        },
        "miss_ratio_curve": [
            {"cache_bytes": capacity, "miss_ratio": missed / count, "byte_miss_ratio": weight / max(total, 1)}
            for capacity, (missed, weight) in zip(capacities, misses, strict=True)
        ],
    }


def describe_details(files: Workload, slice_size: int) -> dict[str, Any] | None:
    if files.details is None:
        return None
    details, requests = files.details, files.details[~files.details.continues]
    reasons = zip(UNCACHEABLE, np.bincount(requests.uncacheable).tolist(), strict=False)
    kept = ~details.bypasses
    versions = np.unique(np.column_stack([files.objects[kept], details.version[kept]]), axis=0)
    return {
        "ranges": int((requests.status == PARTIAL).sum()),
        "head": int((requests.marks & HEAD > 0).sum()),
        "failed": int(requests.failed.sum()),
        "uncacheable": {reason: count for reason, count in reasons if reason and count},
        "with_lifetime": int((np.isfinite(requests.lifetime) & ~requests.bypasses).sum()),
        "files": len(np.unique(files.objects)),
        "sliced_files": len(np.unique(files.objects[kept & (details.total > slice_size)])),
        "changed_files": int((np.bincount(versions[:, 0]) > 1).sum()),
        "slice_bytes": slice_size,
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
    """Requests and bytes that one cache misses, if no copy expires or changes."""
    details = workload.details
    cached = workload.take(~details.bypasses) if details else workload
    missed = np.ones(len(workload), bool)
    missed[~details.bypasses if details else slice(None)] = _lru_misses(cached, capacity)
    if details:
        return len(np.unique(workload.first_rows[missed])), int(details.sent[missed].sum(dtype=object))
    counts = np.bincount(workload.objects[missed], minlength=len(workload.sizes))
    return int(missed.sum()), int(counts @ workload.sizes.astype(object))


def _lru_misses(workload: Workload, capacity: int) -> np.ndarray:
    """A bare loop, since a curve needs several runs."""
    held: OrderedDict[int, int] = OrderedDict()
    free, missed = capacity, bytearray()
    for start in range(0, len(workload), CHUNK):
        objects = workload.objects[start : start + CHUNK]
        for number, size in zip(objects.tolist(), workload.sizes[objects].tolist(), strict=True):
            if number in held:
                held.move_to_end(number)
                missed.append(False)
                continue
            missed.append(True)
            if size <= capacity:
                held[number] = size
                free -= size
                while free < 0:
                    free += held.popitem(False)[1]
    return np.frombuffer(missed, bool)
