"""What the live view shows of each node in a field campaign, and the samples of that which are kept."""

from collections.abc import Callable, Mapping
from statistics import median
from typing import Any, Protocol

from agent_node.cluster import OUTCOMES
from agent_node.field.clock import uptime
from orchestrator.field.collected import Tally
from orchestrator.field.collector import Collector
from orchestrator.field.ledger import Ledger
from orchestrator.field.segments import ReadingRow
from orchestrator.field.store import Store
from orchestrator.live.control import Control
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import HEALTH_KEYS, SENSORS_SHOWN

SLOWEST_SAMPLE_SECONDS = 60.0
SAMPLES_BEFORE_SLOWING = 600  # a second apart
TakeMetrics = Callable[[], dict[tuple[str, int], dict[str, float]]]  # the trainer's, by run and node


class Audience(Protocol):
    def notice(self, text: str) -> None: ...
    def show(self, run: Run, share: float, seconds_left: float, nodes: list[dict[str, Any]]) -> None: ...
    def reading(self, run: Run, began: float, series: str, row: dict[str, Any]) -> None: ...


class View:
    def __init__(self, ledger: Ledger, store: Store, runs: dict[str, Run], audience: Audience) -> None:
        self._ledger, self._store, self._runs, self._audience = ledger, store, runs, audience
        self._sensors: dict[str, Mapping[str, Any]] = {}
        self._latencies: dict[str, float] = {}
        self._troubles: dict[str, str | None] = {}  # as last told, by what has them
        self._sample_at = 0.0

    def hear(self, readings: list[ReadingRow]) -> None:
        self._sensors |= {reading.node: reading.values for reading in readings}
        self._pass_on(readings)

    def show(
        self, now: float, collectors: list[Collector], control: Control, take_metrics: TakeMetrics
    ) -> None:
        ledger = self._ledger
        self._tell_troubles(collectors)
        run = next((t.run for t in reversed(ledger.turns) if t.begin <= now and t.run in self._runs), None)
        if run is None:
            return
        nodes, share = (
            self._nodes(run, collectors, control),
            ledger.served(run, now) / ledger.runs[run].duration,
        )
        self._audience.show(self._runs[run], share, max(ledger.end - now, 0.0), nodes)
        if self._sample_at <= now < ledger.end:
            self._sample_at = now + min(max(1.0, now / SAMPLES_BEFORE_SLOWING), SLOWEST_SAMPLE_SECONDS)
            at = round(now, 3)
            health = [ReadingRow("health", run, n["name"], at, {k: n[k] for k in HEALTH_KEYS}) for n in nodes]
            learning = [
                ReadingRow("learning", name, ledger.roster[node] if node >= 0 else "", at, values)
                for (name, node), values in take_metrics().items()
            ]
            self._store.add_readings(health + learning)
            self._pass_on(health)

    def _pass_on(self, readings: list[ReadingRow]) -> None:
        for series, run, node, seconds, values in readings:
            if run in self._runs and self._ledger.began is not None:
                zero = self._ledger.zero_of(run)
                row = {"seconds": round(seconds - zero, 3), "node": node, **values}
                self._audience.reading(self._runs[run], round(self._ledger.began + zero, 3), series, row)

    def _nodes(self, run: str, collectors: list[Collector], control: Control) -> list[dict[str, Any]]:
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

    def _tell_troubles(self, collectors: list[Collector]) -> None:
        """Each once as it begins, and once as it ends."""
        cause = self._store.trouble
        paused = f"collection is paused, and the nodes keep their records: {self._store.folder}: {cause}"
        self._tell("store", cause and paused, "collection has resumed")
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
            self._audience.notice(f"warning: {trouble}" if trouble else relief)
        self._troubles[subject] = trouble
