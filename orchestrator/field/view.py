"""What the live view shows of each node in a field campaign, and the samples of that which are kept."""

from collections.abc import Callable, Mapping
from statistics import median
from typing import Any, Protocol

from agent_node.cluster import OUTCOMES
from agent_node.field.clock import uptime
from orchestrator.field.collected import Tally
from orchestrator.field.collector import Collector
from orchestrator.field.segments import ReadingRow
from orchestrator.field.store import Store
from orchestrator.live.control import Control
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import HEALTH_KEYS, SENSORS_SHOWN

SLOWEST_SAMPLE_SECONDS = 60.0
SAMPLES_BEFORE_SLOWING = 600


class Audience(Protocol):
    def notice(self, text: str) -> None: ...
    def show(self, run: Run, share: float, seconds_left: float, nodes: list[dict[str, Any]]) -> None: ...
    def reading(self, run: Run, began: float, series: str, row: dict[str, Any]) -> None: ...


class View:
    def __init__(self, store: Store, notice: Callable[[str], None]) -> None:
        self._store, self._notice = store, notice
        self._sensors: dict[str, Mapping[str, Any]] = {}
        self._latencies: dict[str, float] = {}
        self._troubles: dict[str, str | None] = {}  # as last told, by what has them
        self._sample_at = 0.0

    def hear(self, readings: list[ReadingRow]) -> None:
        self._sensors |= {reading.node: reading.values for reading in readings}

    def nodes(self, run: str, collectors: list[Collector], control: Control) -> list[dict[str, Any]]:
        """`collectors` are in the order of the nodes' numbers."""
        rows = []
        for each, state in zip(collectors, control.nodes, strict=False):
            with self._store.lock:
                counts = self._store.collected.tallies.get(run, Tally()).requests.get(each.node)
                if recent := self._store.recent_latencies(each.node):
                    self._latencies[each.node] = median(recent) * 1000
            standing = each.contact.standing if each.contact else None
            rows.append(
                {
                    "name": each.node,
                    "alive": bool(each.way and standing),
                    **dict(zip(OUTCOMES, counts or [0] * len(OUTCOMES), strict=True)),
                    "p50_latency_ms": self._latencies.get(each.node),
                    "updates": state.status.metrics.updates if state.status else None,
                    **{key: self._sensors.get(each.node, {}).get(key) for key in SENSORS_SHOWN},
                    "backlog_bytes": each.backlog,
                    "last_contact_s": uptime() - each.contact.arrived if each.contact else None,
                    "contact_by": each.way,
                    "disk_trouble": standing.trouble if standing else None,
                }
            )
        return rows

    def is_sample_due(self, now: float) -> bool:
        """Each second at first, and then more and more seldom."""
        if now < self._sample_at:
            return False
        self._sample_at = now + min(max(1.0, now / SAMPLES_BEFORE_SLOWING), SLOWEST_SAMPLE_SECONDS)
        return True

    @staticmethod
    def health(run: str, now: float, nodes: list[dict[str, Any]]) -> list[ReadingRow]:
        return [
            ReadingRow("health", run, node["name"], now, {k: node[k] for k in HEALTH_KEYS}) for node in nodes
        ]

    def tell_troubles(self, collectors: list[Collector]) -> None:
        """Each once as it begins, and once as it ends."""
        cause = self._store.trouble
        paused = f"collection is paused, and the nodes keep their records: {self._store.folder}: {cause}"
        self._tell("store", cause and paused, "collection goes on")
        for each in collectors:
            node, standing = each.node, each.contact.standing if each.contact else None
            lost = f"{node} is out of contact, and keeps its records: {each.problem}"
            self._tell(
                f"contact {node}", lost if each.problem and not each.way else None, f"{node} is in contact"
            )
            cause = standing.trouble if standing else None
            full = (
                f"{node} cannot write its records ({cause}). They wait in its memory until they are collected"
            )
            self._tell(f"disk {node}", cause and full, f"{node} writes its records again")

    def _tell(self, subject: str, trouble: str | None, relief: str) -> None:
        if bool(trouble) != bool(self._troubles.get(subject)):
            self._notice(f"warning: {trouble}" if trouble else relief)
        self._troubles[subject] = trouble
