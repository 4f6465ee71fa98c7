"""Which agent speaks for a node.

What a killed agent wrote can arrive long after its successor has spoken, so the order of messages proves
nothing. A roll call does: it is a ping that is sent once, so that only an agent that lives can reply.
"""

import secrets
import time
from dataclasses import dataclass, field

from agent_node.control.messages import Status

SILENCE_SECONDS = 15.0  # nodes report every second
ROLL_CALL_PAUSE_SECONDS = 0.5  # a backlog of statuses calls for one, not for one each
REMEMBERED_ROLL_CALLS = 64


@dataclass
class _RollCall:
    doubted: str  # the boot whose status caused it
    sent_at: float
    replied: set[str] = field(default_factory=set)


class Presence:
    def __init__(self) -> None:
        self.status: Status | None = None  # of the agent that speaks for the node
        self.silent_at = 0.0  # when the node is given up, unless it is heard again
        self._roll_calls: dict[str, _RollCall] = {}  # by id, oldest first
        self._double_until = 0.0

    @property
    def has_a_double(self) -> bool:
        """Two agents have lately replied to one roll call."""
        return time.monotonic() < self._double_until

    def is_current(self, boot: str | None) -> bool:
        """The last will of the first release has no boot."""
        return boot is None or self.status is None or boot == self.status.boot

    def expect(self) -> None:
        self.silent_at = time.monotonic() + SILENCE_SECONDS

    def hear(self, status: Status) -> str | None:
        """If another agent wrote it, returns the id of a roll call to send."""
        self.expect()
        if self.is_current(status.boot):
            self.status = status
            return None
        now, calls = time.monotonic(), self._roll_calls
        if any(
            c.doubted == status.boot and now < c.sent_at + ROLL_CALL_PAUSE_SECONDS for c in calls.values()
        ):
            return None
        if len(calls) >= REMEMBERED_ROLL_CALLS:
            del calls[next(iter(calls))]
        calls[name := secrets.token_hex(6)] = _RollCall(status.boot, now)
        return name

    def hear_reply(self, command_id: str, status: Status) -> None:
        if call := self._roll_calls.get(command_id):
            self.status = status
            self.expect()
            call.replied.add(status.boot)
            if len(call.replied) > 1:
                self._double_until = time.monotonic() + SILENCE_SECONDS
