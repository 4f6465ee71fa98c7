"""A video player's buffer. It says when a viewer's next request is due, and adds up the viewer's waits.

It reads no clock: the simulator, the live replay and the metrics each tell it when responses arrived.
"""

from __future__ import annotations

# What a segment completes: only itself, a stretch that a seek follows, or the whole viewing.
SEGMENT, STRETCH, VIEWING = range(3)
STARTING, STALLED, SEEKING, PLAYING = range(4)
_ROUNDING = 1e-9


class Player:
    def __init__(self, arrival: float, startup: float, buffer: float) -> None:
        """It plays once it holds `startup` seconds of video, and asks for no more than `buffer` can hold."""
        self.waited = [0.0, 0.0, 0.0]  # seconds, by STARTING, STALLED and SEEKING
        self.waits = [0, 0, 0]  # how many of each
        self.played = 0.0
        self._startup, self._buffer = startup, buffer
        self._state = STARTING
        self._held = 0.0  # seconds of video that have come during this wait
        self._empty_at = arrival  # when playback runs out, or ran out
        self._received_at = arrival

    def due(self, seconds: float) -> float:
        """When to ask for the next segment, which plays for `seconds`."""
        room = self._buffer - seconds if self._state == PLAYING else 0.0
        return max(self._received_at, self._empty_at - room)

    def receive(self, now: float, seconds: float, completes: int) -> None:
        self._received_at = now
        self.played += seconds
        if self._state == PLAYING and now > self._empty_at + _ROUNDING:
            self._state = STALLED
        if self._state == PLAYING:
            self._empty_at += seconds
        else:
            self._held += seconds
            if self._held >= self._startup - _ROUNDING or completes != SEGMENT:
                self._play(now)
        if completes == STRETCH:
            self._state = SEEKING

    def _play(self, now: float) -> None:
        self.waited[self._state] += max(now - self._empty_at, 0.0)
        self.waits[self._state] += 1
        self._state, self._empty_at, self._held = PLAYING, now + self._held, 0.0
