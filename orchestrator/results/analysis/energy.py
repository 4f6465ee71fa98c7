"""Energy from the nodes' power meters. Where a meter is absent or has gaps, none is reported."""

import numpy as np

from orchestrator.results.analysis.measured import Measured

MAX_UNMETERED_SHARE = 0.1


def joules_by_node(measured: Measured) -> list[float | None]:
    """What each node used from the start of the first measured request to the end of the last."""
    log, nodes = measured.log, len(measured.cluster)
    if log.started is None or not log.sensors or not measured.served.any():
        return [None] * nodes
    started = log.started[measured.rows]
    begin, end = float(np.nanmin(started)), float(np.nanmax(started + measured.latency))
    readings: list[list[tuple[float, float | None]]] = [[] for _ in range(nodes)]
    for reading in log.sensors:
        readings[reading.node].append((reading.seconds, reading.values.get("power_w")))
    return [_integrate(np.array(series, float).reshape(-1, 2), begin, end) for series in readings]


def _integrate(readings: np.ndarray, begin: float, end: float) -> float | None:
    readings = readings[np.argsort(readings[:, 0])]
    seconds, watts = readings[np.isfinite(readings[:, 1])].T
    inside = seconds[(seconds > begin) & (seconds < end)]
    if len(inside) < 2:
        return None
    edges = np.concatenate([[begin], inside, [end]])
    steps = np.diff(edges)
    usual_step = np.median(np.diff(readings[:, 0]))
    if steps[steps > 2.5 * usual_step].sum() > MAX_UNMETERED_SHARE * (end - begin):
        return None
    power = np.interp(edges, seconds, watts)
    return float((steps * (power[1:] + power[:-1]) / 2).sum())
