"""Remembers which hosts have gone silent, so that each later step does not wait for them anew."""

import time

from orchestrator.provision.ssh.config import SILENT_SECONDS, Hop

MEMORY_SECONDS = 60
GLANCE_SECONDS = 3


class Absences:
    def __init__(self) -> None:
        self._silent_at: dict[Hop, float] = {}
        self._greeting_seconds: dict[Hop, float] = {}

    def patience(self, hop: Hop) -> float:
        """How long to wait for a host's first word. One that is gone gets a glance, in case it is back."""
        if self._is_gone(hop):
            return min(hop.timeout, GLANCE_SECONDS + 2 * self._greeting_seconds.get(hop, 0))
        return SILENT_SECONDS if hop.host_key else hop.timeout  # a container is there, but may be busy

    def note_silence(self, hop: Hop) -> None:
        if not self._is_gone(hop):  # a glance is no proof, so it does not prolong the memory
            self._silent_at[hop] = time.monotonic()

    def note_greeting(self, hop: Hop, seconds: float) -> None:
        self._silent_at.pop(hop, None)
        self._greeting_seconds[hop] = seconds

    def _is_gone(self, hop: Hop) -> bool:
        return time.monotonic() - self._silent_at.get(hop, -MEMORY_SECONDS) < MEMORY_SECONDS
