"""Says now and then how far a long transfer has come."""

import time
from collections.abc import Callable, Iterable, Iterator

FIRST_SECONDS = 5.0
LATER_SECONDS = 10.0


class ByteProgress:
    def __init__(self, what: str, notice: Callable[[str], None], total: int = 0) -> None:
        self._what, self.total, self._notice = what, total, notice
        self.done = 0
        self._due = time.monotonic() + FIRST_SECONDS

    def add(self, count: int) -> None:
        self.done += count
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + LATER_SECONDS
            self._notice(f"{self._what}: {self}")

    def counting(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            yield chunk
            self.add(len(chunk))

    def __str__(self) -> str:
        if not self.total:
            return _amount(self.done)
        done = min(self.done, self.total)
        return f"{_amount(done)} of {_amount(self.total)} ({100 * done // self.total}%)"


def _amount(count: int) -> str:
    return f"{count / 2**20:.1f} MiB" if count >= 2**20 else f"{count / 2**10:.0f} KiB"
