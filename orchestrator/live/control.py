"""The orchestrator's side of MQTT: commands to nodes, and which of them are alive."""

import itertools
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Protocol

from agent_node import wire
from agent_node.control.connection import Connection
from agent_node.control.messages import Command, Envelope, Ping, Reply, Status
from agent_node.control.records import Receipt, RecordBatch
from agent_node.core import REPORT
from agent_node.policy import Payload
from agent_node.settings import BrokerAccess
from agent_node.topics import FEEDBACK, Topics
from orchestrator.errors import RunError
from orchestrator.live.presence import Presence

BROKER_PATIENCE_SECONDS = 120.0
FIRST_RESEND_SECONDS = 2.0


class RunListener(Protocol):
    """Takes one run's messages, in the connection's thread."""

    name: str

    def on_records(self, node: int, batch: RecordBatch) -> None: ...
    def on_report(self, node: int, report: Payload) -> None: ...
    def on_status(self, node: int, status: Status) -> None: ...


class ClockReading(NamedTuple):
    round_trip: float
    offset: float  # how far the node's monotonic clock is ahead of ours


class Control:
    def __init__(self, access: BrokerAccess, node_count: int) -> None:
        self.nodes = [Presence() for _ in range(node_count)]
        self.listener: RunListener | None = None
        self.while_waiting: Callable[[], object] = lambda: None
        # For the training reports of runs that have no listener: the run, the node and the report.
        self.on_report: Callable[[str, int, Payload], None] = lambda run, node, report: None
        self._access, self._topics = access, Topics(access.prefix)
        self.connection = self._connection_to(access)
        self._ids = (f"{prefix}{n}" for prefix in [secrets.token_hex(4)] for n in itertools.count())
        self._lock = threading.Condition()
        self._replies: dict[str, tuple[Reply, float] | None] = {}  # by id, with the time of arrival
        self._cut_off_since: float | None = None

    @property
    def connected(self) -> bool:
        return self.connection.connected.is_set()

    def start(self, *, is_patient: bool = False) -> None:
        """A patient one goes on though the broker is not there yet."""
        self.connection.start()
        if not self.connection.connected.wait(3 if is_patient else 20) and not is_patient:
            cause = self.connection.refusal or "no answer"
            raise RunError(f"cannot connect to the broker ({cause}). See `orchestrator status`")
        self.expect(range(len(self.nodes)))

    def follow(self, access: BrokerAccess) -> None:
        """A deploy may have given the broker another port."""
        if access != self._access:
            self.connection.stop()
            self._access, self.connection = access, self._connection_to(access)
            self.connection.start()

    def expect(self, nodes: Iterable[int]) -> None:
        """Count these nodes as alive until they have had time to speak."""
        for node in nodes:
            self.nodes[node].expect()

    def give_up(self, node: int) -> None:
        self.nodes[node].silent_at = 0.0

    def alive(self, node: int) -> bool:
        """Silence is not held against a node while it is the broker that is away."""
        now = time.monotonic()
        if not self.connected:
            self._cut_off_since = self._cut_off_since or now
        elif since := self._cut_off_since:
            self.expect(n for n, state in enumerate(self.nodes) if state.silent_at > since)
            self._cut_off_since = None
        return self.nodes[node].silent_at > (self._cut_off_since or now)

    def send_feedback(self, node: int, run: str, message: bytes) -> None:
        self.connection.publish(self._topics.down(node, f"{run}/{FEEDBACK}"), message)

    def call(self, run: str, command: Command, nodes: Iterable[int]) -> dict[int, Reply]:
        return self.call_each(run, dict.fromkeys(nodes, command))

    def call_each(self, run: str, commands: Mapping[int, Command]) -> dict[int, Reply]:
        """The replies of the nodes that stayed alive and are in the run."""
        return {node: reply for node, (reply, _) in self._exchange(run, commands).items() if not reply.absent}

    def ask(self, run: str, node: int, command: Command, seconds: float) -> Reply | None:
        """Sends it once, from any thread. None if no reply comes in time, or the node or the broker goes."""
        connection, deadline = self.connection, time.monotonic() + seconds
        losses = connection.losses
        with self._lock:
            self._replies[name := next(self._ids)] = None
        connection.publish(self._topics.down(node, "command"), _encoded(name, run, command))
        with self._lock:
            while not self._lock.wait_for(lambda: self._replies[name], 0.2):
                if time.monotonic() > deadline or connection.losses != losses or not self.alive(node):
                    break
            arrived = self._replies.pop(name)
        return arrived[0] if arrived else None

    def ping(self, run: str, nodes: Iterable[int]) -> dict[int, Status]:
        return {node: reply.status for node, reply in self.call(run, Ping(), nodes).items() if reply.status}

    def read_clocks(self, run: str, nodes: Iterable[int]) -> dict[int, ClockReading]:
        sent = time.monotonic()
        return {
            node: ClockReading(arrival - sent, reply.status.clock - (sent + arrival) / 2)
            for node, (reply, arrival) in self._exchange(run, dict.fromkeys(nodes, Ping())).items()
            if reply.status
        }

    def check_broker(self) -> None:
        if self._cut_off_since and time.monotonic() > self._cut_off_since + BROKER_PATIENCE_SECONDS:
            raise RunError(f"the broker has been out of reach for {BROKER_PATIENCE_SECONDS:.0f} s")

    def _connection_to(self, access: BrokerAccess) -> Connection:
        return Connection(access, [self._topics.up("+", "#")], self._on_message)

    def _exchange(self, run: str, commands: Mapping[int, Command]) -> dict[int, tuple[Reply, float]]:
        with self._lock:
            ids = {node: next(self._ids) for node in commands if self.alive(node)}
            self._replies.update(dict.fromkeys(ids.values()))
        try:
            self._repeat_until_answered(ids, {n: _encoded(ids[n], run, commands[n]) for n in ids})
        finally:
            with self._lock:
                arrived = {node: self._replies.pop(name) for node, name in ids.items()}
        return {node: reply for node, reply in arrived.items() if reply}

    def _repeat_until_answered(self, ids: dict[int, str], messages: dict[int, bytes]) -> None:
        def unanswered() -> list[int]:
            return [node for node, name in ids.items() if self._replies[name] is None and self.alive(node)]

        # A long message gets time to cross a slow link before it is sent again.
        pause = FIRST_RESEND_SECONDS + sum(map(len, messages.values())) / 250_000
        resend_at = 0.0
        while waiting := unanswered():
            if time.monotonic() >= resend_at:
                for node in waiting:
                    self.connection.publish(self._topics.down(node, "command"), messages[node])
                resend_at = time.monotonic() + pause
            with self._lock:
                answered = self._lock.wait_for(lambda: not unanswered(), 0.2)
            if not answered:
                self.while_waiting()
                self.check_broker()

    def _on_message(self, _direction: str, node: int, rest: str, payload: Payload) -> None:
        listener = self.listener
        if rest == "gone":
            if self.nodes[node].is_current(payload.get("boot")):
                self.give_up(node)
        elif rest == "status":
            status = Status.from_payload(payload)
            if roll_call := self.nodes[node].hear(status):
                ping = _encoded(roll_call, status.run, Ping())
                self.connection.publish(self._topics.down(node, "command"), ping)
            if listener and status.run == listener.name:
                listener.on_status(node, status)
        elif rest == "reply":
            reply = Reply.from_payload(payload)
            if reply.status:
                self.nodes[node].hear_reply(reply.id, reply.status)
            with self._lock:
                if reply.id in self._replies:
                    self._replies[reply.id] = reply, time.monotonic()
                    self._lock.notify_all()
        elif listener and rest == "records":
            batch = RecordBatch.from_payload(payload)
            # An earlier replay is done anew, so its records are worthless. Real clients' are not: an agent of
            # the first release keeps those until it is upgraded, and their own campaign collects them.
            if batch.records.served:
                return
            if batch.run == listener.name:
                listener.on_records(node, batch)
            receipt = wire.encode(Receipt(batch.name).to_payload())
            self.connection.publish(self._topics.down(node, "receipt"), receipt)
        elif listener and rest == f"{listener.name}/{REPORT}":
            listener.on_report(node, payload)
        elif rest.endswith(f"/{REPORT}"):
            self.on_report(rest.partition("/")[0], node, payload)


def _encoded(command_id: str, run: str, command: Command) -> bytes:
    return wire.encode(Envelope(command_id, run, command.action, command.to_payload()).to_payload())
