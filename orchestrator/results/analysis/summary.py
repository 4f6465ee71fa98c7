"""One run's entry of summary.json. It holds no clock time, so a simulation gives the same one each time."""

from typing import Any

import numpy as np

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, ORIGIN, OUTCOMES, PEER
from orchestrator.results.analysis.energy import joules_by_node
from orchestrator.results.analysis.limits import cost_limits
from orchestrator.results.analysis.measured import Measured, chunks
from orchestrator.results.analysis.metrics import BUILT_IN, paper_metrics
from orchestrator.runs.run_log import RunLog


def summarise(measured: Measured) -> dict[str, Any]:
    run, log = measured.run, measured.log
    requests, sizes, cost = _totals(measured)
    nodes = _nodes(measured, requests)
    reasons = [log.failure] if log.failure else _reasons(measured)
    summary = {
        **run.identity(log.mode),
        "status": "failed" if log.failure else "degraded" if reasons else "complete",
        "reasons": reasons,
        "warmup": measured.warmup,
        "requests": dict(zip(OUTCOMES, requests.sum(0).tolist(), strict=True)),
        "bytes": dict(zip(OUTCOMES[:FAILED], sizes.tolist(), strict=False)),
        "cost_per_byte": None,
        "cost_bound": None,
        "known_popularity_cost": None,
        **dict.fromkeys(metric.name for metric in BUILT_IN),
        "updates": sum(node.metrics.updates for node in log.nodes.values()),
        "latency_ms": {
            name: percentiles_ms(measured.latency[measured.outcome == outcome])
            for outcome, name in enumerate(OUTCOMES[:FAILED])
        },
        "inference_us": _slowest([node.metrics.inference_us for node in log.nodes.values()]),
        "decision_us": _slowest([node.metrics.decision_us for node in log.nodes.values()]),
        "nodes": nodes,
    }
    if log.failure:  # metrics over the part that ran would mislead
        return summary
    summary |= _traffic(measured, requests.sum(0), sizes, cost) | _effort(measured, nodes)
    for name in run.playbook.named_metrics():
        if (metric := paper_metrics().get(name)) and metric.compute:
            summary[name] = metric.compute(measured) if measured.served.any() else None
    return summary


def percentiles_ms(seconds: np.ndarray) -> dict[str, float]:
    seconds = seconds[np.isfinite(seconds)]
    if not len(seconds):
        return {}
    p50, p99 = np.percentile(seconds, [50, 99], overwrite_input=True)
    measures = {"p50": p50, "p99": p99, "mean": seconds.mean(dtype=float)}
    return {name: round(float(value) * 1000, 4) for name, value in measures.items()}


def _totals(measured: Measured) -> tuple[np.ndarray, np.ndarray, float]:
    """Requests by node and outcome, bytes by outcome, and the cost of requests and prefetches."""
    log, kinds = measured.log, len(OUTCOMES)
    requests = np.zeros(len(measured.cluster) * kinds, np.int64)
    sizes = np.zeros(kinds, np.int64)
    cost = sum(map(measured.cost_of, measured.prefetches))
    for rows in chunks(measured.warmup, len(log.workload)):
        outcome = log.outcome[rows]
        requests += np.bincount(
            log.workload.homes[rows].astype(int) * kinds + outcome, minlength=len(requests)
        )
        sizes += np.bincount(outcome, measured.sizes_of(rows), kinds).astype(np.int64)
        cost += float(log.costs(measured.cluster, rows).sum())
    return requests.reshape(-1, kinds), sizes, cost


def _traffic(measured: Measured, requests: np.ndarray, sizes: np.ndarray, cost: float) -> dict[str, Any]:
    count, served = int(requests.sum()), int(sizes[:FAILED].sum())
    backhaul = int(sizes[FROM_ORIGIN]) + sum(p.size for p in measured.prefetches if p.source == ORIGIN)
    bound, known_popularity = cost_limits(measured, served)
    return {
        "cost_per_byte": _ratio(cost, served),
        "cost_bound": bound,
        "known_popularity_cost": known_popularity,
        "total_cost": cost,
        "hit_ratio": _ratio(requests[LOCAL] + requests[PEER], count),
        "local_hit_ratio": _ratio(requests[LOCAL], count),
        "peer_hit_ratio": _ratio(requests[PEER], count),
        "failed_ratio": _ratio(requests[FAILED], count),
        "byte_hit_ratio": _ratio(sizes[LOCAL] + sizes[PEER], served),
        "backhaul_bytes": backhaul,
        "backhaul_ratio": _ratio(backhaul, served),
        "prefetch_bytes": sum(prefetch.size for prefetch in measured.prefetches),
    }


def _effort(measured: Measured, nodes: dict[str, dict[str, Any]]) -> dict[str, Any]:
    joules = [node["joules"] for node in nodes.values()]
    return {
        **{f"{name}_latency_ms": value for name, value in percentiles_ms(measured.latency).items()},
        "replacements": sum(node.metrics.evictions for node in measured.log.nodes.values()),
        "control_bytes": sum(node.control_bytes for node in measured.log.nodes.values()),
        "joules_per_request": None if None in joules else _ratio(sum(joules), int(measured.served.sum())),
    }


def _nodes(measured: Measured, requests: np.ndarray) -> dict[str, dict[str, Any]]:
    nodes = {}
    for name, counts, joules in zip(measured.cluster.names, requests, joules_by_node(measured), strict=True):
        nodes[name] = _own_keys(measured.log, name) | {
            "requests": dict(zip(OUTCOMES, counts.tolist(), strict=True)),
            "joules": joules,
            "joules_per_request": None if joules is None else _ratio(joules, int(counts[:FAILED].sum())),
        }
    return nodes


def _own_keys(log: RunLog, name: str) -> dict[str, Any]:
    node = log.nodes.get(name)
    if node is None:  # the run failed before it began
        return {}
    keys = vars(node.metrics) | {"control_bytes": node.control_bytes}
    if log.is_live:
        return {"alive": node.alive, **keys, "restarts": node.restarts, "relayed": node.relayed}
    return {key: keys[key] for key in ("updates", "evictions", "control_bytes", "provider")}


def _slowest(by_node: list[dict[str, float] | None]) -> dict[str, float] | None:
    """Percentiles of several nodes cannot be merged, so the worst node's stand for the run."""
    timed = [times for times in by_node if times]
    return {name: max(times[name] for times in timed) for name in ("p50", "p99")} if timed else None


def _reasons(measured: Measured) -> list[str]:
    log = measured.log
    failed = int((log.outcome == FAILED).sum())
    if failed and not any("failed" in reason for reason in log.degraded):
        return [*log.degraded, f"{failed:,} of {len(log.workload):,} requests failed"]
    return list(log.degraded)


def _ratio(part: float, whole: int) -> float | None:
    return float(part) / whole if whole else None
