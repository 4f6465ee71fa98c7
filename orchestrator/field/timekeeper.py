"""The orchestrator's own time in a campaign, which the nodes' clocks check. And when it was away."""

import threading
import time

from agent_node.field.clock import uptime
from orchestrator.field.boots import TOLERANCE, Boot, Reading
from orchestrator.field.channels import Contact
from orchestrator.field.gaps import leeway
from orchestrator.field.ledger import FOR_EVER, Ledger
from orchestrator.runs.field_log import Milestone

AWAY_SECONDS = 10.0
# After a reboot the nodes tell the time. One quick round trip will do, or else the best of so many.
ENOUGH_TELLINGS = 5
UNTOLD_SECONDS = 5.0  # of contact only with nodes that were rebooted too, before the wall clock must do


class Timekeeper:
    def __init__(self, ledger: Ledger, latest: float) -> None:
        """`latest` is the time of the last record that is stored."""
        self._ledger, self._clock = ledger, ledger.clock
        self._lock = threading.Lock()
        ledger.attended = max(ledger.attended, latest)
        self._clock.noted = max(self._clock.noted, ledger.attended)
        self._is_back = ledger.began is None or ledger.has_ended
        self._clock.resume()
        self._tellings: list[tuple[float, float]] = []  # each an error, and an offset for this clock
        self._first_contact: float | None = None

    @property
    def is_sure(self) -> bool:
        return self._clock.is_sure

    def now(self) -> float:
        return self._clock.now() if self._ledger.began is not None else 0.0

    def at(self, own_uptime: float) -> float:
        return own_uptime + self._clock.offset

    def begin(self, lead: float) -> None:
        with self._lock:
            self._clock.set(-uptime() - lead)
            self._ledger.began = round(time.time() + lead, 3)

    def settle(self, seconds: float | None = None) -> None:
        """After a reboot: takes the best that nodes have told, or else `seconds` if that is given."""
        with self._lock:
            if not self.is_sure and self._tellings:
                self._clock.set(min(self._tellings)[1])
            elif not self.is_sure and seconds is not None:
                self._clock.set(seconds - uptime())

    def compare(self, contact: Contact, boot: Boot) -> Reading | None:
        """None while the time is not known. A virtual machine's clock may stop while its host sleeps."""
        middle = (contact.sent + contact.arrived) / 2
        with self._lock:
            if boot.knots:
                told, knot = contact.uptime + boot.offset, boot.knots[-1]
                doubt = leeway(contact.uptime - knot.uptime) + knot.error
                if not self.is_sure:
                    self._hear(middle - contact.sent + knot.error, told - middle)
                elif told > self.at(contact.arrived) + doubt:
                    self._clock.set(told - middle)
            elif not self.is_sure and self._ledger.began is not None and self._ledger.end < FOR_EVER:
                self._first_contact = self._first_contact or contact.arrived
                if contact.arrived > self._first_contact + UNTOLD_SECONDS:
                    self._hear(FOR_EVER, self.now() - uptime())
            if not self.is_sure:
                return None
            return Reading(contact.uptime, self.at(middle) - contact.uptime, middle - contact.sent)

    def _hear(self, error: float, offset: float) -> None:
        self._tellings.append((error, offset))
        if error <= TOLERANCE or len(self._tellings) >= ENOUGH_TELLINGS:
            self._clock.set(min(self._tellings)[1])

    def attend(self) -> float:
        """Notes that the orchestrator is here, and returns for how long it had been away."""
        if not self.is_sure and self._ledger.began is not None:  # a wall clock may be hours out
            return 0.0
        ledger, now = self._ledger, self.now()
        since, ledger.attended = ledger.attended, max(now, ledger.attended)
        was_away = since < min(now, ledger.end) and (now - since > AWAY_SECONDS or not self._is_back)
        self._is_back = True
        if not was_away:
            return 0.0
        ledger.absences.append((since, now))
        ledger.milestones += [
            Milestone(since, "away", "orchestrator"),
            Milestone(now, "back", "orchestrator"),
        ]
        return now - since
