"""The reasons why a live run's metrics should not be taken at face value."""

from dataclasses import dataclass

import numpy as np

from agent_node.cluster import FAILED
from orchestrator.config.events import Event
from orchestrator.live.recorder import LATE_SECONDS
from orchestrator.runs.run_log import NodeLog, RunLog, failed_requests

TOLERATED_LATE_SHARE = 0.01  # of one node's requests
NODE_TROUBLES = {
    "restarts": "restarts of its agent: {}",
    "store_errors": "{} objects could not be written to its disk",
    "damaged_files": "{} cached files were found damaged, and fetched again",
    "origin_errors": "{} fetches from the origin failed",
    "policy_errors": "its policy raised {} errors",
    "dropped_batches": "{} batches of records were dropped, because its queue of unsent records was full",
    "unsent_reports": "{} training reports could not be sent",
    "refused_weights": "{} model updates were refused",
    "bad_messages": "{} messages to it could not be read",
    "purges": "its cache was purged",
    "invalidated_files": "{} cached objects were dropped by a purge or an invalidation",
    "withheld_requests": "{} requests of its peers were refused during a purge or an invalidation",
    "broker_losses": "it lost its broker connection (outages: {}), and so missed directory or model updates",
}
PEER_TROUBLES = {
    "peer_errors": "{} failed",
    "peer_timeouts": "{} timed out",
    "peer_skips": "{} were not tried",
}
ORDINARY_IN_THE_FIELD = {"purges", "invalidated_files", "withheld_requests"}  # but no part of a replay
# A cache at work does this, and the metrics show its cost; or a stray client asked for no object.
HARMLESS = ("expired_files", "stale_news", "refused_requests")


@dataclass(frozen=True)
class Observed:
    """What the orchestrator itself saw of a run."""

    lost: set[str]  # nodes that were out of touch at some time
    undeployed: dict[str, str]  # with the cause
    taken: list[str]  # boards that another campaign has leased
    late: list[int]  # requests, by node
    shed: int  # training reports
    unreadable: int  # messages
    events: list[Event]  # of the playbook
    missed_events: list[Event]


def failure_of_requests(log: RunLog) -> str | None:
    """What the clients saw that fails the whole run."""
    wrong = [number for number, error in log.errors.items() if error.wrong_bytes]
    if wrong:
        return f"{len(wrong)} requests got wrong bytes; request {wrong[0]}: {log.errors[wrong[0]].text}"
    if len(log.outcome) and len(log.errors) == len(log.outcome):
        return f"every request failed. The first error: {log.errors[0].text}"
    return None


def degradations(log: RunLog, observed: Observed) -> list[str]:
    names = list(log.nodes)
    reasons = [f"{name} could not be deployed: {cause}" for name, cause in observed.undeployed.items()]
    reasons += [f"{name} was down or unreachable" for name in names if name in observed.lost]
    reasons += [f"{name} was shared with another campaign, which took its lease" for name in observed.taken]
    reasons += _failed_requests(log) + _late_nodes(log, observed.late)
    if observed.shed:
        reasons.append(
            f"the trainer was unreachable or too slow, so {observed.shed} training reports were dropped"
        )
    if observed.unreadable:
        reasons.append(f"{observed.unreadable} messages from nodes could not be read")
    throttled = {reading.node for reading in log.sensors if reading.values.get("throttled")}
    reasons += [f"{names[node]} was throttled by heat or under-voltage" for node in sorted(throttled)]
    asked_for = {"broker_losses"} if any(map(disturbs_the_broker, observed.events)) else set()
    reasons += node_troubles(log.nodes, ignored=asked_for)
    # When a run ends all is healed and restarted, so those two are never missed.
    missed = [event for event in observed.missed_events if event.action not in ("heal", "restart")]
    reasons += [f"the run ended before the event `{event.action}: {event.target}`" for event in missed]
    return reasons


def node_troubles(nodes: dict[str, NodeLog], ignored: set[str]) -> list[str]:
    """From what the agents have counted."""
    reasons = []
    for name, node in nodes.items():
        counts = {"restarts": node.restarts, **vars(node.metrics), **node.metrics.counters}
        reasons += [
            f"{name}: {text.format(counts[key])}"
            for key, text in NODE_TROUBLES.items()
            if counts.get(key) and key not in ignored
        ]
        if causes := [text.format(counts[key]) for key, text in PEER_TROUBLES.items() if counts.get(key)]:
            peers = ", ".join(node.metrics.peer_failures) or "its neighbours"
            reasons.append(f"{name}: of its fetches from {peers}, {' and '.join(causes)}")
    return reasons


def disturbs_the_broker(event: Event) -> bool:
    if event.link and not event.link.directions():
        return event.link.all in (None, "control")  # an access link carries the broker's traffic too
    return "broker" in (event.link.directions()[0] if event.link else [event.target])


def _failed_requests(log: RunLog) -> list[str]:
    failed = np.flatnonzero(log.outcome == FAILED)
    if not len(failed):
        return []
    (reason,) = failed_requests(np.bincount(log.workload.homes[failed]), list(log.nodes))
    first = log.errors.get(int(failed[0]))
    return [reason + (f". The first error: {first.text}" if first else "")]


def _late_nodes(log: RunLog, late: list[int]) -> list[str]:
    return [
        f"{name} fell behind, so the pace was not kept: {count} of its {sum(node.requests)} requests were "
        f"issued over {LATE_SECONDS * 1000:.0f} ms late"
        for (name, node), count in zip(log.nodes.items(), late, strict=True)
        if count > TOLERATED_LATE_SHARE * sum(node.requests)
    ]
