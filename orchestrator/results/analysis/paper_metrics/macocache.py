"""The latency and traffic cost of the MacoCache paper, in which every object counts as one unit."""

from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.metrics import Metric


def traffic_cost(measured: Measured) -> float | None:
    """Eq. 3 and 4: the cost of serving and of fetching ahead, for each request."""
    transfers = measured.link_requests + measured.link_prefetches
    return transfers.weighted(measured.cluster.links.cost) / measured.served if measured.served else None


def transmission_latency_ms(measured: Measured) -> float | None:
    """Eq. 2: a request takes the round trip of the link that serves it, and a local hit no time."""
    seconds = measured.link_requests.weighted(measured.cluster.links.rtt)
    return 1000 * seconds / measured.served if measured.served else None


METRICS = [
    Metric("traffic_cost", "Traffic cost per request", compute=traffic_cost),
    Metric("transmission_latency_ms", "Transmission latency", "ms", compute=transmission_latency_ms),
]
