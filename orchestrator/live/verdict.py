"""The reasons why a live run's metrics should not be taken at face value."""

from agent_node.cluster import FAILED
from orchestrator.live.recorder import LATE_SECONDS
from orchestrator.runs.run_log import RunLog

TOLERATED_LATE_SHARE = 0.01
NODE_TROUBLES = {
    "restarts": "restarts of its agent: {}",
    "store_errors": "{} objects could not be written to its disk",
    "damaged_files": "{} cached files were found damaged, and fetched again",
    "peer_timeouts": "{} fetches from neighbours timed out",
    "dropped_batches": "{} batches of records were dropped by a full spool",
    "unsent_reports": "{} training reports could not be sent",
    "refused_weights": "{} weight sets were refused",
}


def failure_of_requests(log: RunLog) -> str | None:
    """What the clients saw that fails the whole run."""
    wrong = [number for number, error in log.errors.items() if error.wrong_bytes]
    if wrong:
        return f"{len(wrong)} requests got wrong bytes; request {wrong[0]}: {log.errors[wrong[0]].text}"
    if len(log.outcome) and len(log.errors) == len(log.outcome):
        return f"every request failed; the first: {log.errors[0].text}"
    return None


def degradations(log: RunLog, *, lost: set[str], late: int, shed: int) -> list[str]:
    names = list(log.nodes)
    reasons = [f"{name} was down or out of touch" for name in names if name in lost]
    if failed := int((log.outcome == FAILED).sum()):
        reasons.append(f"{failed} requests failed")
    if late > TOLERATED_LATE_SHARE * len(log.outcome):
        reasons.append(
            f"the pace was not kept: {late} requests were issued over {LATE_SECONDS * 1000:.0f} ms late"
        )
    if shed:
        reasons.append(f"the trainer was away or behind: {shed} training reports were shed")
    throttled = {reading.node for reading in log.sensors if reading.values.get("throttled")}
    reasons += [f"{names[node]} was throttled by heat or under-voltage" for node in sorted(throttled)]
    for name, node in log.nodes.items():
        counts = {"restarts": node.restarts, **vars(node.metrics), **node.metrics.counters}
        reasons += [
            f"{name}: {text.format(counts[key])}" for key, text in NODE_TROUBLES.items() if counts.get(key)
        ]
    if not len(log.outcome):
        reasons.append("no client made a request")
    return reasons
