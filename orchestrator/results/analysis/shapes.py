"""A run's requests boiled down for drawing, so that a report never reads millions of rows."""

import math
from typing import Any

import numpy as np

from agent_node.cluster import FAILED, FROM_ORIGIN, OUTCOMES
from orchestrator.config.inventory import Inventory
from orchestrator.results.analysis.measured import Measured, chunks
from orchestrator.results.analysis.summary import percentiles_ms

MAX_SLICES = 100
MIN_SLICE_REQUESTS = 100
QUANTILES = [*(step / 100 for step in range(100)), 0.995, 0.999, 1.0]


def timeline(measured: Measured) -> list[dict[str, Any]]:
    """The whole run, warm-up included, in slices of equally many requests."""
    log, total = measured.log, len(measured.log.workload)
    count = min(MAX_SLICES, max(total // MIN_SLICE_REQUESTS, min(total, 1)))
    edges = np.linspace(0, total, count + 1).astype(int)
    ahead = (
        np.histogram(
            [p.request for p in log.prefetches], edges, weights=[measured.cost_of(p) for p in log.prefetches]
        )[0]
        if total
        else np.zeros(0)
    )
    slices = []
    for first, end, prefetch_cost in zip(edges[:-1], edges[1:], ahead, strict=True):
        rows = slice(first, end)
        outcome = log.outcome[rows]
        served = int(measured.sizes_of(rows)[outcome != FAILED].sum())
        cost = log.costs(measured.cluster, rows).sum() + prefetch_cost
        slices.append(
            {
                "request": end,
                "seconds": None if log.started is None else np.fmax.reduce(log.started[rows]),
                **dict(zip(OUTCOMES, np.bincount(outcome, minlength=len(OUTCOMES)), strict=True)),
                "cost_per_byte": cost / served if served else None,
                **{f"{name}_latency_ms": value for name, value in percentiles_ms(log.latency[rows]).items()},
            }
        )
    return slices


def latency_quantiles(measured: Measured) -> list[float]:
    """In milliseconds, at QUANTILES."""
    seconds = measured.latency[np.isfinite(measured.latency)]
    seconds.sort()
    places = [round(share * (len(seconds) - 1)) for share in QUANTILES] if len(seconds) else []
    return [round(float(seconds[place]) * 1000, 4) for place in places]


def flows(measured: Measured) -> list[list[int]]:
    """[receiver, source, bytes] for each link that carried measured bytes. Source -1 is the origin."""
    log, width = measured.log, len(measured.cluster) + 1
    table = np.zeros(width * width)
    for rows in chunks(measured.warmup, len(log.workload)):
        home, via, sizes = log.workload.homes[rows].astype(int), log.via[rows], measured.sizes_of(rows)
        by_peer = (via >= 0) & (log.outcome[rows] != FAILED)
        table += np.bincount(home * width + via + 1, sizes * by_peer, len(table))
        fetcher = np.where(via >= 0, via, home)
        table += np.bincount(fetcher * width, sizes * (log.outcome[rows] == FROM_ORIGIN), len(table))
    for prefetch in measured.prefetches:
        table[prefetch.node * width + prefetch.source + 1] += prefetch.size
    return [[cell // width, cell % width - 1, int(table[cell])] for cell in np.flatnonzero(table).tolist()]


def positions(inventory: Inventory) -> list[Any] | None:
    """Where to draw each node, if the inventory says."""
    topology, nodes = inventory.topology, inventory.nodes
    if topology.kind == "grid":
        columns = topology.grid or math.ceil(math.sqrt(len(nodes)))
        return [(number % columns, -(number // columns)) for number in range(len(nodes))]
    places = [topology.position(name, nodes) for name in nodes]
    return None if None in places else places
