"""The time and energy reduction (eq. 15 and 16) and the hit efficiency (Table III) of the ICE paper."""

import numpy as np

from agent_node.cluster import FROM_ORIGIN, ORIGIN
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.metrics import Metric
from orchestrator.results.analysis.paper_metrics.macocache import links_crossed


def _reduction(measured: Measured, per_byte: list[list[float]]) -> float | None:
    """1 - Σ size × d' / Σ size × d, where d is the way to the origin. Bytes fetched ahead count in d'."""
    sizes, homes = measured.sizes[measured.served], measured.homes[measured.served]
    without_caches = sizes @ np.array(per_byte)[homes, ORIGIN]
    ahead = sum(fetch.size * per_byte[fetch.node][fetch.source] for fetch in measured.prefetches)
    with_caches = sizes @ links_crossed(measured, per_byte) + ahead
    return float(1 - with_caches / without_caches) if without_caches else None


def time_reduction(measured: Measured) -> float | None:
    """Eq. 15: B × d is a link's time for a byte. None where the origin's link has no rate."""
    return _reduction(measured, measured.cluster.seconds_per_byte)


def energy_reduction(measured: Measured) -> float | None:
    """Eq. 16: E × d is a link's cost."""
    return _reduction(measured, measured.cluster.cost)


def hit_efficiency(measured: Measured) -> float | None:
    """The share of all hits that went to the five largest objects requested."""
    workload = measured.log.workload
    objects = workload.objects[measured.rows]
    requested = np.unique(objects)
    largest = requested[np.argsort(workload.sizes[requested], kind="stable")[-5:]]
    hits = objects[measured.outcome < FROM_ORIGIN]
    return float(np.isin(hits, largest).mean()) if len(hits) else None


METRICS = [
    Metric("time_reduction", "Time reduction", "%", "higher", time_reduction),
    Metric("energy_reduction", "Energy reduction", "%", "higher", energy_reduction),
    Metric("hit_efficiency", "Hits on the five largest objects", "%", "higher", hit_efficiency),
]
