"""Keeps the nodes' directories in step: numbered changes, and a full list after any gap."""

from __future__ import annotations

import time
from typing import Callable

from agent_node.core import NodeCore
from agent_node.policy import Payload

# Changes wait this long for company, so a busy node sends 100 messages a second at most.
BATCH_SECONDS = 0.01
# A quiet node repeats its number, or the loss of its last message would go unnoticed.
REPEAT_SECONDS = 5.0
FULL_LIST_SECONDS = 0.5


class DirectoryUpdates:
    def __init__(
        self,
        core: NodeCore,
        boot: str,
        publish: Callable[[Payload], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._clock = clock
        self.core = core
        self._boot = boot
        self._publish = publish
        self._number = 0
        self._changes: dict[str, bool] = {}
        self._heard: dict[int, tuple[str, int]] = {}  # node -> its boot and last number
        self._missed: set[int] = set()
        self._list_wanted = False
        self._sent_at = self._clock()
        self._listed_at = self._asked_at = float("-inf")

    def note(self, key: str, held: bool) -> None:
        self._changes[key] = held

    def catch_up(self) -> None:
        """For a node that arrives late: tell all that it holds, and ask the others for theirs."""
        self._list_wanted = True
        self._missed = set(range(len(self.core.cluster))) - {self.core.index}

    def flush(self) -> None:
        now = self._clock()
        news: Payload = {}
        if self._list_wanted and now >= self._listed_at + FULL_LIST_SECONDS:
            news["all"] = list(self.core.contents)
            self._list_wanted, self._listed_at = False, now
        elif self._changes:
            news["changes"] = self._changes
        self._changes = {}
        self._number += bool(news)
        if self._missed and now >= self._asked_at + FULL_LIST_SECONDS:
            news["missed"], self._missed, self._asked_at = sorted(self._missed), set(), now
        if news or now >= self._sent_at + REPEAT_SECONDS:
            self._sent_at = now
            self._publish({**news, "boot": self._boot, "number": self._number})

    def hear(self, node: int, news: Payload) -> None:
        directory, boot, number = self.core.directory, news["boot"], news["number"]
        if self.core.index in news.get("missed", ()):
            self._list_wanted = True
        if "all" in news:
            directory.forget(node)
            for key in news["all"]:
                directory.add(key, node)
            self._missed.discard(node)
            self._heard[node] = boot, number
            return
        for key, held in news.get("changes", {}).items():
            (directory.add if held else directory.remove)(key, node)
        if self._heard.get(node, (boot, 0)) == (boot, number - ("changes" in news)):
            self._heard[node] = boot, number
        else:
            self._missed.add(node)
