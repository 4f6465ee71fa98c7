"""A lighter asyncio.Event, for the two that each download needs."""

from __future__ import annotations

import asyncio


class Signal:
    """Wakes those who are waiting now. It keeps no state for later ones."""

    __slots__ = ("_waiting",)

    def __init__(self) -> None:
        self._waiting: list[asyncio.Future[None]] = []

    def next(self) -> asyncio.Future[None]:
        waiter: asyncio.Future[None] = asyncio.Future()
        self._waiting.append(waiter)
        return waiter

    def send(self) -> None:
        if self._waiting:
            waiting, self._waiting = self._waiting, []
            for waiter in waiting:
                if not waiter.done():
                    waiter.set_result(None)
