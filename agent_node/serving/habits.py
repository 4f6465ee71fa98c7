"""What a node has lately learnt of files that are not cached in slices, to spare the next request a try."""

from __future__ import annotations

from time import monotonic

REMEMBERED, REMEMBERED_SECONDS = 4096, 600


class Recent:
    """A bounded set that forgets. It keeps hashes, since a path may be long."""

    def __init__(self) -> None:
        self._until: dict[int, float] = {}

    def __contains__(self, member: object) -> bool:
        return bool(self._until) and self._until.get(hash(member), 0) > monotonic()

    def add(self, member: object) -> None:
        self.discard(member)
        self._until[hash(member)] = monotonic() + REMEMBERED_SECONDS
        if len(self._until) > REMEMBERED:
            del self._until[next(iter(self._until))]

    def discard(self, member: object) -> None:
        self._until.pop(hash(member), None)


class Habits:
    def __init__(self) -> None:
        self.whole = Recent()  # paths whose origin ignores ranges, or gives no validator to join them by
        self.unkept = Recent()  # paths, each with a privacy, whose ranges and conditions the origin decides
