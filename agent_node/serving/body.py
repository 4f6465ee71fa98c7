"""The bytes of a response that is still arriving: in a file if it may be kept, else in a short window."""

from __future__ import annotations

from collections import deque
from copy import copy
from zlib import crc32

from agent_node.store.arriving import Arriving
from agent_node.store.entry import SMALL

WINDOW = SMALL  # so all of a body that is not in a file stays in it


class Body:
    def __init__(self, arriving: Arriving | None = None) -> None:
        self.arriving = arriving
        self.size = 0
        self.crc = 0
        self.on_disk = 0  # the file has the bytes before this offset
        self.window_start = 0  # memory has the bytes from this offset on
        self._window: deque[bytes] = deque()

    @property
    def whole(self) -> bool:
        """No byte has been forgotten yet."""
        return self.window_start <= self.on_disk

    @property
    def being_stored(self) -> bool:
        return self.arriving is not None and self.arriving.usable

    def append(self, chunk: bytes) -> None:
        self._window.append(chunk)
        self.size += len(chunk)
        self.crc = crc32(chunk, self.crc)
        if self.arriving and self.arriving.append(chunk):
            self.on_disk = self.size

    def trim(self, needed_from: int) -> bool:
        """Forgets what is on disk or no longer needed. False if the window is still too full to go on."""
        limit = max(needed_from, self.on_disk)
        while self.size - self.window_start > WINDOW:
            if self.window_start + len(self._window[0]) > limit:
                return False
            self.window_start += len(self._window.popleft())
        return True

    def from_window(self, start: int, stop: int) -> bytes:
        parts, offset = [], self.window_start
        for chunk in self._window:
            if offset < stop and offset + len(chunk) > start:
                parts.append(chunk[max(0, start - offset) : stop - offset])
            offset += len(chunk)
        return b"".join(parts)

    def twin(self) -> Body:
        """The same bytes, to be continued apart. Only for a body that is no longer being stored."""
        twin = copy(self)
        twin._window = self._window.copy()
        return twin
