"""A node's part in one run: drives the core live, as the simulator does in process."""

from __future__ import annotations

import asyncio
import logging
import traceback
from dataclasses import replace
from typing import TYPE_CHECKING, Callable

from agent_node import wire
from agent_node.control.audience import Audience
from agent_node.control.connection import Connection
from agent_node.control.directory_updates import BATCH_SECONDS, DirectorySync, DirectoryUpdate
from agent_node.control.records import PrefetchRecord, Records, SensorRecord
from agent_node.control.replay import Replay
from agent_node.control.timings import Timings
from agent_node.control.uplink import RecordUplink
from agent_node.core import PREFETCH, REPORT, SUMMARY, NodeCore
from agent_node.field.clock import uptime
from agent_node.metrics import NodeMetrics
from agent_node.policy import Payload
from agent_node.replay_client import ReplayClient
from agent_node.run_spec import RunSpec
from agent_node.served import ServedRecord
from agent_node.serving.service import CacheService
from agent_node.serving.waits import LONG_PATIENCE, PEER_PATIENCE
from agent_node.topics import DIRECTORY_UPDATE, FEEDBACK, LIST_REQUEST

if TYPE_CHECKING:
    from agent_node.field.entries import Entries
    from agent_node.inference import Model

log = logging.getLogger(__name__)
IDLE = "idle"  # the run's name between runs
RECORD_BATCH_SECONDS = 0.05
PARALLEL_PREFETCHES = 4


class Session:
    def __init__(
        self,
        run: str,
        spec: RunSpec,
        core: NodeCore,
        *,
        boot: str,
        service: CacheService,
        client: ReplayClient,
        connection: Connection,
        uplink: RecordUplink,
        journal: Entries | None = None,
    ) -> None:
        """With a `journal` this is a turn of a field campaign, and real clients' requests are recorded."""
        self.run = run
        self.core = core
        self.failure: str | None = None
        self.replay = Replay(client, lambda record: self._pending().requests.append(record))
        self.replaying: asyncio.Future[None] | None = None
        self.is_finished = False  # its sensors are read no more, so that its backlog of records can end
        self.shared_summary = False  # since lockstep last asked
        self._spec = spec
        self._journal, self._is_closed = journal, False
        self._is_replay = run != IDLE and not journal
        self._clock = uptime if journal else self.replay.clock
        self._service, self._connection, self._uplink = service, connection, uplink
        self._audience = Audience(spec, type(core.policy), core.index)
        self._sync = DirectorySync(core, boot, self._publish_update)
        self._loop = asyncio.get_event_loop()
        self._timers: dict[Callable[[], None], asyncio.TimerHandle] = {}
        self._records: Records | None = None  # that wait for their batch to leave
        self._counts = NodeMetrics()
        self._updates_before, self._evictions_before = core.updates, core.evictions  # in its earlier turns
        self._counters_before = self._counters()
        self._peer_failures_before = service.peers.failures.copy()
        self._prefetches: dict[str, None] = {}  # a queue without repeats
        self._prefetchers: set[asyncio.Future[None]] = set()
        self._inference, self._decisions = Timings(), Timings()
        self._untimed = {model: model.run for model in core.models.values()}
        for model, runner in self._untimed.items():
            model.run = self._inference.timed(runner)

    def open(self, *, keep_files: bool, patient: bool = False) -> None:
        self._connection.also_hear(self._audience.subscriptions(self._connection.topics))
        service = self._service
        service.on_change = self._on_change
        service.on_outbox = self._empty_outbox
        service.on_policy_error = self.fail
        service.on_served = self._on_served if self._journal else None
        service.take_decision_times()
        patience = LONG_PATIENCE if patient else PEER_PATIENCE
        service.use(self.core, keep_files=keep_files, peer_patience=patience, is_replaying=self._is_replay)
        if keep_files:
            self._sync.catch_up(self._audience.sources)
        self._empty_outbox()

    def close(self) -> None:
        self._is_closed = True
        self.send_records()
        for model, runner in self._untimed.items():
            model.run = runner
        for pending in [self.replaying, *self._prefetchers, *self._timers.values()]:
            if pending:
                pending.cancel()

    def tick(self) -> None:
        self._send_updates()
        for seconds in self._service.take_decision_times():
            self._decisions.add(seconds)

    def hear(self, sender: int, kind: str, payload: Payload) -> None:
        if kind == DIRECTORY_UPDATE:
            self._sync.hear(sender, DirectoryUpdate.from_payload(payload))
        elif kind == LIST_REQUEST:
            self._sync.hear_request(payload["missed"])
        elif kind == SUMMARY:
            self.call_policy(lambda: self.core.policy.on_summary(sender, payload))
        elif kind == FEEDBACK:
            self.call_policy(lambda: self._apply_feedback(payload))

    def call_policy(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception:  # a researcher's own code
            self.fail(traceback.format_exc())
        self._empty_outbox()

    def fail(self, details: str) -> None:
        """The policy made a mistake: say so once, and serve on as LRU."""
        if self.failure is None:
            log.error("the policy failed:\n%s", details)
            self.failure = details
            self._pending().failures.append(details)
            self._loop.call_soon(self._fall_back)

    def record_sensors(self, values: dict[str, float | None]) -> None:
        self._pending().sensors.append(SensorRecord(self._clock(), values))

    def send_records(self) -> None:
        if self._records:
            self._counts.record_bytes += (self._journal or self._uplink).send(self.run, self._records)
            self._records = None

    async def settle(self) -> None:
        """Finish what the policy has asked for, and send all directory updates."""
        await self._service.finish_replayed_downloads()
        while self._prefetchers:
            await asyncio.wait(self._prefetchers)
        self._send_updates()
        self.send_records()

    def metrics(self) -> NodeMetrics:
        before = self._counters_before
        return replace(
            self._counts,
            updates=self.core.updates - self._updates_before,
            evictions=self.core.evictions - self._evictions_before,
            provider=self.core.provider,
            inference_us=self._inference.microseconds(),
            decision_us=self._decisions.microseconds(),
            counters={name: count - before.get(name, 0) for name, count in self._counters().items()},
            peer_failures=dict(self._service.peers.failures - self._peer_failures_before),
        )

    def _pending(self) -> Records:
        """Where to put a record. It leaves with the next batch; between runs, it goes nowhere."""
        if self.run == IDLE:
            return Records()
        if self._records is None:
            self._records = Records()
            self._soon(RECORD_BATCH_SECONDS, self.send_records)
        return self._records

    def _counters(self) -> dict[str, int]:
        own = {"dropped_batches": self._uplink.dropped, "bad_messages": self._connection.bad_messages}
        return {**self._service.counters(), **own, "broker_losses": self._connection.losses}

    def _apply_feedback(self, payload: Payload) -> None:
        from agent_node.inference import RefusedWeights

        if self.failure is None:
            try:
                self.core.apply_feedback(payload)
            except RefusedWeights as error:
                log.warning("the node refused a model update, and keeps its old weights: %s", error)
                self._counts.refused_weights += 1

    def _fall_back(self) -> None:
        if self._service.core is self.core:
            plain = replace(self._spec, policy="lru", options={}, source=None)
            self.core = self._sync.core = NodeCore(plain, self.core.index, directory=self.core.directory)
            self._updates_before = self._evictions_before = 0
            self._service.use(self.core, keep_files=True, is_replaying=self._is_replay)

    def _on_change(self, key: str, held: bool) -> None:
        if self._audience.listeners:
            self._sync.note(key, held)
            self._soon(BATCH_SECONDS, self._send_updates)

    def _send_updates(self) -> None:
        self._sync.flush()

    def _on_served(self, record: ServedRecord) -> None:
        if self._is_closed and self._journal:
            self._journal.add(self.run, is_urgent=True, served=[record], outlasted=True)
        else:
            (self._records or self._pending()).served.append(record)  # spares each hit a call

    def _empty_outbox(self) -> None:
        topics, outbox = self._connection.topics, self.core.outbox
        asked, outbox[:] = outbox[:], []
        for _, kind, content in asked:
            if kind == PREFETCH:
                self._prefetch(content)
                continue
            try:
                size = self._publish(topics.up if kind == REPORT else topics.peers, kind, content)
                self._counts.control_bytes += size
                self._counts.unsent_reports += kind == REPORT and not size
            except ValueError:
                self.fail(traceback.format_exc())
            self.shared_summary |= kind != REPORT

    def _publish_update(self, update: DirectoryUpdate) -> None:
        peers, listeners = self._connection.topics.peers, self._audience.listeners
        if listeners:
            self._counts.news_bytes += self._publish(peers, DIRECTORY_UPDATE, update.to_payload())
        if unaware := [node for node in update.missed if node not in listeners]:
            self._counts.news_bytes += self._publish(peers, LIST_REQUEST, {"missed": unaware})

    def _publish(self, topic: Callable[[int, str], str], kind: str, payload: Payload) -> int:
        """The bytes that were sent: none if the link is down or behind."""
        message = wire.encode(payload)
        is_sent = self._connection.offer(topic(self.core.index, f"{self.run}/{kind}"), message)
        return len(message) if is_sent else 0

    def _prefetch(self, key: str) -> None:
        self._prefetches[key] = None
        if len(self._prefetchers) < PARALLEL_PREFETCHES:
            self._prefetchers.add(asyncio.ensure_future(self._fetch_ahead()))

    async def _fetch_ahead(self) -> None:
        try:
            while self._prefetches:
                key, asked_at = next(iter(self._prefetches)), self.replay.latest
                del self._prefetches[key]
                fetched = None if key in self.core.contents else await self._service.prefetch(key)
                if fetched:
                    self._pending().prefetches.append(PrefetchRecord(asked_at, *fetched, self._clock()))
        finally:
            self._prefetchers.discard(asyncio.current_task())

    def _soon(self, seconds: float, action: Callable[[], None]) -> None:
        def fire() -> None:
            del self._timers[action]
            action()

        if action not in self._timers:
            self._timers[action] = self._loop.call_later(seconds, fire)


def load_models(exported: Payload, use_onnxruntime: bool, provider: str = "cpu") -> dict[str, Model]:
    if not exported:
        return {}
    from agent_node.inference import Model  # a node under a heuristic policy never imports numpy

    return {name: Model(model, use_onnxruntime, provider) for name, model in exported.items()}
