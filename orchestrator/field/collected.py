"""What the nodes have delivered: how far each journal has come, and when each node was recording."""

from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

from agent_node import wire
from agent_node.cluster import FAILED, OUTCOMES
from agent_node.metrics import NodeMetrics
from agent_node.policy import Payload
from agent_node.served import CONTINUES, UNASKED, ServedRecord
from orchestrator.field.boots import Boot, Reading
from orchestrator.field.segments import Extent, Rows
from orchestrator.live.recorder import SeenNumbers
from orchestrator.runs.run_log import NodeLog

RELEASED = "released"  # stands for the kernel in the first release's records, whose times need no offset
LOST = "its disk was full or damaged"
_RELEASED_FIELDS = ServedRecord._fields.index("status")


class Delivery(NamedTuple):
    node: str
    pieces: list[tuple[str, int, list[bytes]]]  # a stream, the number of the first entry, and entries
    kernel: str = ""
    reading: Reading | None = None
    is_all: bool = False  # nothing waited behind it


@dataclass
class Span:
    """A node recorded without a break, under one run. The times are its uptime."""

    run: str
    begin: float
    end: float
    stands_in: bool = False  # LRU served for the policy
    alone: float = 0.0  # seconds without the broker
    why: str | None = None  # it stopped, if that is known


@dataclass
class Stream:
    node: str
    kernel: str
    names: list[str]  # the nodes, as its records number them
    spans: list[Span] = field(default_factory=list)
    metrics: dict[str, list[NodeMetrics]] = field(default_factory=dict)  # by run: earlier turns, and the last
    sources: dict[str, int] = field(default_factory=dict)  # by run: the number that marks its rows


@dataclass
class Tally:
    """Of one run."""

    requests: dict[str, list[int]] = field(default_factory=dict)  # by node and outcome
    throttled: set[str] = field(default_factory=set)
    failure: str | None = None
    has_details: bool = False

    @property
    def total(self) -> int:
        return sum(map(sum, self.requests.values()))

    @property
    def failed(self) -> int:
        return sum(counts[FAILED] for counts in self.requests.values())


@dataclass
class Collected:
    counts: dict[str, dict[str, int]] = field(default_factory=dict)  # of entries, by node and stream
    streams: dict[str, Stream] = field(default_factory=dict)
    boots: dict[str, dict[str, Boot]] = field(default_factory=dict)  # by node and kernel
    tallies: dict[str, Tally] = field(default_factory=dict)
    up_to: dict[str, float] = field(default_factory=dict)  # when each node last had nothing more
    latest: float = 0.0  # the last contact with any node
    unreadable: int = 0  # entries
    sources: int = 0
    segments: list[dict[int, Extent]] = field(default_factory=list)  # each by source
    # For a campaign of the first release: its nodes, and the batches that have come, by node and process.
    released_names: list[str] = field(default_factory=list)
    released_batches: dict[str, SeenNumbers] = field(default_factory=dict)

    def boot(self, node: str, kernel: str) -> Boot:
        return self.boots.setdefault(node, {}).setdefault(kernel, Boot())

    def node_logs(self, run: str) -> dict[str, NodeLog]:
        """Of the nodes that have served in it."""
        logs: dict[str, NodeLog] = {}
        for stream in (stream for stream in self.streams.values() if run in stream.sources):
            requests = self.tallies[run].requests[stream.node]
            log = logs.setdefault(stream.node, NodeLog(restarts=-1, requests=requests))
            told = [metrics for metrics in stream.metrics.get(run, ()) if metrics != NodeMetrics()]
            log.metrics, log.restarts = reduce(NodeMetrics.followed_by, told, log.metrics), log.restarts + 1
        return logs

    def add(self, delivery: Delivery, rows: Rows) -> None:
        node = delivery.node
        if reading := delivery.reading:
            self.boot(node, delivery.kernel).add(reading)
            self.latest = max(self.latest, reading.uptime + reading.offset)
            if delivery.is_all:
                self.up_to[node] = reading.uptime + reading.offset
        counts = self.counts.setdefault(node, {})
        for name, first, entries in delivery.pieces:
            known = counts.get(name, 0)
            if first > known and name in self.streams and (spans := self.streams[name].spans):
                spans[-1].why = spans[-1].why or LOST
            for message in entries[max(known - first, 0) :]:
                try:
                    self._add_entry(node, name, wire.decode(message), rows)
                except (KeyError, TypeError, ValueError, IndexError):
                    self.unreadable += 1
            counts[name] = max(known, first + len(entries))

    def _add_entry(self, node: str, name: str, entry: Payload, rows: Rows) -> None:
        if "boot" in entry:
            self._add_released(node, entry, rows)
        elif "kernel" in entry:
            self.streams.setdefault(name, Stream(node, entry["kernel"], entry["names"]))
            boot = self.boot(node, entry["kernel"])
            boot.least_offset, boot.estimate = entry["least_offset"], entry["offset"]
        else:
            stream = self.streams[name]
            if "outlasted" not in entry:
                self._extend_spans(stream, entry)
            self._add_records(stream, entry, rows)

    def _extend_spans(self, stream: Stream, entry: Payload) -> None:
        at, run, boot = entry["at"], entry["run"], self.boot(stream.node, stream.kernel)
        boot.first, boot.last = min(boot.first, at), max(boot.last, at)
        boot.estimate = entry.get("offset", boot.estimate)
        span = stream.spans[-1] if stream.spans and not stream.spans[-1].why else None
        if span:
            span.end, span.why = at, entry.get("why")
            span.alone += 1.0 if "alone" in entry else 0.0
        if run and (span is None or "begins" in entry):
            stream.spans.append(Span(run, at, at, entry.get("stands_in", False)))
        if "begins" in entry:
            earlier, last = stream.metrics.get(run, [NodeMetrics(), NodeMetrics()])
            stream.metrics[run] = [earlier.followed_by(last), NodeMetrics()]
        if "metrics" in entry:
            stream.metrics.setdefault(run, [NodeMetrics()] * 2)[1] = NodeMetrics(**entry["metrics"])

    def _add_records(self, stream: Stream, entry: Payload, rows: Rows) -> None:
        run, node = entry["run"], stream.node
        served, prefetches = entry.get("served", ()), entry.get("prefetches", ())
        if not run:
            return
        if run not in stream.sources:
            stream.sources[run], self.sources = self.sources, self.sources + 1
            self.tallies.setdefault(run, Tally()).requests.setdefault(node, [0] * len(OUTCOMES))
        tally = self.tallies[run]
        if served or prefetches:
            counts, records = tally.requests[node], list(map(ServedRecord.read, served))
            for record in records:
                if record.outcome != UNASKED and not record.marks & CONTINUES:
                    counts[record.outcome] += 1
            tally.has_details = tally.has_details or any(len(row) > _RELEASED_FIELDS for row in served)
            rows.add(stream.sources[run], records, prefetches, is_exact=stream.kernel == RELEASED)
        for uptime, values in entry.get("sensors", ()):
            rows.add_reading("sensors", run, node, self.boot(node, stream.kernel).time(uptime), values)
            if values.get("throttled"):
                tally.throttled.add(node)
        for details in entry.get("failures", ()):
            tally.failure = tally.failure or f"the policy failed on node {node}:\n{details.rstrip()}"

    def _add_released(self, node: str, batch: dict[str, Any], rows: Rows) -> None:
        name = f"{node}/{batch['boot']}"
        if not self.released_batches.setdefault(name, SeenNumbers()).add(batch["number"]):
            return
        stream = self.streams.setdefault(name, Stream(node, RELEASED, self.released_names))
        self._add_records(stream, batch, rows)
        times = [row[5] for row in batch.get("served", ())] + [row[0] for row in batch.get("sensors", ())]
        if times:
            stream.spans = stream.spans or [Span(batch["run"], min(times), max(times))]
            span = stream.spans[0]
            span.begin, span.end = min(span.begin, *times), max(span.end, *times)
            self.latest = max(self.latest, span.end)
