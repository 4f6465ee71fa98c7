"""The traffic cost of the MacoCache paper, in which every object counts as one unit."""

import numpy as np

from agent_node.cluster import FROM_ORIGIN, ORIGIN
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.metrics import Metric


def links_crossed(measured: Measured, table: list[list[float]]) -> np.ndarray:
    """For each served request, the sum of a link table over the links that its bytes crossed."""
    per_link, served = np.array(table), measured.served
    homes, via = measured.homes[served], measured.via[served]
    from_origin = measured.outcome[served] == FROM_ORIGIN
    return (via >= 0) * per_link[homes, via] + from_origin * per_link[np.where(via >= 0, via, homes), ORIGIN]


def traffic_cost(measured: Measured) -> float | None:
    """Eq. 3 and 4: the cost of serving and of fetching ahead, for each request."""
    cost = measured.cluster.cost
    serving = links_crossed(measured, cost)
    ahead = sum(cost[prefetch.node][prefetch.source] for prefetch in measured.prefetches)
    return float((serving.sum() + ahead) / len(serving)) if len(serving) else None


METRICS = [Metric("traffic_cost", "Traffic cost per request", compute=traffic_cost)]
