"""The start of a field campaign's traffic, in memory, as the simulator takes it."""

import hashlib
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from agent_node.cluster import FAILED, FROM_ORIGIN, Cluster
from agent_node.served import PREFETCHED
from orchestrator.results.analysis.replayed import Sums
from orchestrator.runs.field_log import Traffic
from orchestrator.runs.run_log import Prefetch, RunLog, link_sums
from orchestrator.workloads.workload import Workload

_COLUMNS = ("started", "node", "outcome", "via")


@dataclass
class Recorded:
    log: RunLog  # what was measured; its workload is what is replayed
    # One entry a request.
    started: np.ndarray  # seconds into the campaign
    sizes: np.ndarray  # as served; in the workload an object has only one

    def digest(self) -> str:
        log, workload = self.log, self.log.workload
        digest = hashlib.sha256(np.array(log.prefetches, np.int64).tobytes())
        for array in (self.started, workload.objects, workload.homes, self.sizes, log.outcome, log.via):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()


def first_requests(traffic: Traffic, limit: int) -> Recorded | None:
    """The first `limit` requests that were served. An object has the largest size that it was seen with."""
    pieces: dict[str, list[np.ndarray]] = {name: [] for name in (*_COLUMNS, "size", "object")}
    numbers: dict[str, int] = {}
    prefetches: list[Prefetch] = []
    count = 0
    for whole in traffic():
        so_far = count + np.cumsum(whole["outcome"].to_numpy() < FAILED)
        table = whole.slice(0, np.searchsorted(so_far, limit) + 1)
        outcome = table["outcome"].to_numpy()
        ahead = np.flatnonzero(outcome == PREFETCHED)
        sources = (table[name].to_numpy()[ahead].tolist() for name in ("node", "via", "size"))
        prefetches += map(Prefetch, so_far[ahead].tolist(), *sources)
        table = table.filter(pa.array(outcome < FAILED))
        for name in (*_COLUMNS, "size"):
            pieces[name].append(table[name].to_numpy())
        keys = table["key"].to_pylist()
        pieces["object"].append(np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int32))
        count += len(table)
        if count >= limit:
            break
    if not count:
        return None
    columns = {name: np.concatenate(pieces.pop(name)) for name in list(pieces)}
    sizes = np.ones(len(numbers), np.int64)
    np.maximum.at(sizes, columns["object"], columns["size"])
    started = columns["started"]
    log = RunLog(
        Workload(started - started[0], columns["object"], columns["node"], sizes, list(numbers)), "field"
    )
    log.outcome, log.via, log.prefetches = columns["outcome"], columns["via"], prefetches
    return Recorded(log, started, columns["size"])


def sums_of(log: RunLog, cluster: Cluster, rows: slice, sizes: np.ndarray | None = None) -> Sums:
    """Of requests that were all served. `sizes` has each request's, if not its object's."""
    workload, outcome = log.workload, log.outcome[rows]
    sizes, hit = (
        workload.sizes[workload.objects[rows]] if sizes is None else sizes[rows],
        outcome < FROM_ORIGIN,
    )
    first, end = (bisect_left(log.prefetches, (edge,)) for edge in (rows.start, rows.stop))
    cost = sum(ahead.size * cluster.cost[ahead.node][ahead.source] for ahead in log.prefetches[first:end])
    cost += (link_sums(cluster.cost, workload.homes[rows], log.via[rows], outcome) * sizes).sum()
    return Sums(len(sizes), int(hit.sum()), int(sizes.sum()), int(sizes[hit].sum()), float(cost))
