"""Keeps in touch with one node: stores its records, and sees that it has the plan and the time."""

import contextlib
import threading
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass

from agent_node.control.messages import Collect
from agent_node.field.clock import uptime
from agent_node.field.journal_files import unpack
from orchestrator.field.channels import Contact, Mqtt, Outdated, Ssh
from orchestrator.field.collected import Delivery
from orchestrator.field.ledger import Ledger
from orchestrator.field.segments import ReadingRow
from orchestrator.field.store import Store
from orchestrator.field.timekeeper import Timekeeper
from orchestrator.provision.shell import NodeError

VISIT_SECONDS = 1.0
SSH_VISIT_SECONDS = 2.0  # at first; each starts a Python on the board, so a long spell slows them
SLOWEST_VISIT_SECONDS = 30.0
LEAST_BYTES, MOST_BYTES = 2**15, 2**20  # asked for at once; a slow link must still carry the heartbeats


@dataclass
class Base:
    """What a campaign's collectors share."""

    ledger: Ledger
    store: Store
    timekeeper: Timekeeper
    notice: Callable[[str], None]
    on_readings: Callable[[list[ReadingRow]], None]
    # For a node, its kernel and its clock's offset; None until the plan stands.
    assignment: Callable[[str, str, float], bytes] | None = None
    is_left_alone: Callable[[str], bool] = lambda node: False  # an event has killed it or cut it off


class Collector:
    def __init__(self, node: str, base: Base, mqtt: Mqtt | None, ssh: Ssh) -> None:
        """Without `mqtt` the node has left the campaign, and only its records are wanted."""
        self.node = node
        self.contact: Contact | None = None  # the last
        self.way: str | None = None  # by which it came; None if the last try failed
        self.problem: str | None = None  # of the last try
        self.is_outdated = False  # its agent must be deployed again
        self.cut_off_since: float | None = None  # from the broker, though SSH reaches it
        self.visits = 0
        self.backlog = 0  # bytes
        self.fruitful_at = 0.0  # when records last came, by this machine's uptime
        self.idle_at: float | None = None  # when it last neither recorded nor held records, likewise
        self._base, self._mqtt, self._ssh = base, mqtt, ssh
        self._limit = LEAST_BYTES
        self._streams: list[str] | None = None  # that it still has
        self._mqtt_at = time.monotonic()
        self._found_dead = 0
        self._wake = threading.Event()

    @property
    def has_left(self) -> bool:
        return self._mqtt is None

    @property
    def version(self) -> int | None:
        """Of the plan that it was last seen to follow."""
        standing = self.contact.standing if self.contact else None
        return standing.version if standing and standing.campaign == self._base.ledger.campaign else None

    def wake(self) -> None:
        self._wake.set()

    def keep_in_touch(self, is_over: threading.Event) -> None:
        while not is_over.is_set() and not (self.has_left and self.idle_at and self._base.timekeeper.is_sure):
            self._wake.clear()
            due = time.monotonic() + self.visit()
            while (left := due - time.monotonic()) > 0 and not self._wake.wait(min(left, VISIT_SECONDS)):
                if self._mqtt and self._mqtt.is_open:
                    break

    def visit(self) -> float:
        """Returns the seconds until the next."""
        ways: list[Mqtt | Ssh] = [self._mqtt] if self._mqtt and self._mqtt.is_open else []
        try:
            for way in ways if self._base.is_left_alone(self.node) else [*ways, self._ssh]:
                try:
                    if self._visit_by(way):
                        return 0.0
                    break
                except NodeError as error:
                    self.is_outdated |= isinstance(error, Outdated)
                    self.problem = str(error)
            else:
                self.way = self.cut_off_since = None
        finally:
            self.visits += 1
        if self.way == Mqtt.name:
            return VISIT_SECONDS
        return min(max(SSH_VISIT_SECONDS, (time.monotonic() - self._mqtt_at) / 20), SLOWEST_VISIT_SECONDS)

    def release(self) -> None:
        way = self._mqtt if self._mqtt and self.way == Mqtt.name else self._ssh
        with contextlib.suppress(NodeError):  # past its timetable's end, a node records nothing anyway
            way.release(self._base.store.stored_of(self.node))

    def _visit_by(self, way: Mqtt | Ssh) -> bool:
        """Whether there is more to do at once."""
        if self.has_left:
            self._ssh.retire()
        contact = way.collect(self._request())
        standing, haul = contact.standing, contact.haul
        self.way, self.problem, self._streams = way.name, None, haul.streams
        if way is self._mqtt:
            self._mqtt_at, self.is_outdated = time.monotonic(), False
        is_cut_off = standing and way is self._ssh
        self.cut_off_since = (self.cut_off_since or time.monotonic()) if is_cut_off else None
        is_stored = self._store(contact)
        self.contact = contact
        is_idle = not (haul.pieces or self.backlog or (standing and standing.is_recording))
        self.idle_at = contact.sent if is_idle else None
        if self.has_left:
            return is_stored and not is_idle
        self._found_dead = 0 if standing else self._found_dead + 1
        has_assigned = self._assign(way, contact)
        if self._found_dead > 1 and self._has_time_left():
            if has_revived := self._ssh.revive():
                self._base.notice(f"warning: the agent of {self.node} had stopped, and is being restarted")
            return has_revived
        is_winding_up = bool(haul.pieces) and not (standing and standing.is_recording)
        return is_stored and (haul.backlog > 0 or is_winding_up or (has_assigned and way is self._mqtt))

    def _request(self) -> Collect:
        store = self._base.store
        stored = store.stored_of(self.node)
        if self._streams is not None:
            stored = {stream: stored[stream] for stream in self._streams if stream in stored}
        return Collect(stored, 1 if store.trouble else self._limit, *self._clock_setting())

    def _clock_setting(self) -> tuple[str, float]:
        kernel = self.contact.kernel if self.contact else ""
        boot = self._base.store.collected.boots.get(self.node, {}).get(kernel)
        if boot and boot.knots:
            return kernel, boot.offset
        if self.contact and self._base.timekeeper.is_sure:
            middle = (self.contact.sent + self.contact.arrived) / 2
            return kernel, self._base.timekeeper.at(middle) - self.contact.uptime
        return "", 0.0

    def _store(self, contact: Contact) -> bool:
        base, haul = self._base, contact.haul
        try:
            pieces = [(piece.stream, piece.first, unpack(piece.packed)) for piece in haul.pieces]
        except zlib.error:
            raise NodeError("the data that it sent is garbled") from None
        with base.store.lock:
            reading = base.timekeeper.compare(contact, base.store.collected.boot(self.node, contact.kernel))
        unseen = contact.standing.unwritten if contact.standing and self.way == Ssh.name else 0
        self.backlog = haul.backlog + unseen
        readings = base.store.add(Delivery(self.node, pieces, contact.kernel, reading, not self.backlog))
        if readings is None:
            self.backlog += sum(len(piece.packed) for piece in haul.pieces)
            return False
        base.on_readings(readings)
        if pieces:
            self.fruitful_at = uptime()
        is_quick = contact.arrived - contact.sent < 2.0
        if haul.backlog:
            self._limit = min(max(self._limit * 2 if is_quick else self._limit // 2, LEAST_BYTES), MOST_BYTES)
        return True

    def _assign(self, way: Mqtt | Ssh, contact: Contact) -> bool:
        base, standing = self._base, contact.standing
        lacks_the_time = standing and not standing.knows_the_time and base.timekeeper.is_sure
        if base.assignment is None or (self.version == base.ledger.version and not lacks_the_time):
            return False
        if standing is None and not self._has_time_left():
            return False
        way.assign(base.assignment(self.node, *self._clock_setting()))
        return True

    def _has_time_left(self) -> bool:
        ledger = self._base.ledger
        return ledger.began is None or self._base.timekeeper.now() < ledger.end
