"""The fetches under way at a node."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from typing import Callable

from agent_node.serving.accounts import Accounts
from agent_node.serving.cache import Cache
from agent_node.serving.download import Download, Keeper, Reader
from agent_node.serving.keepers import MissKeeper, PrefetchKeeper
from agent_node.serving.protocol import OWNER
from agent_node.serving.reply import PASSED, Ask
from agent_node.serving.sources import Sources

_EVERYTHING = 2**63  # as a reader's offset: it holds nothing up


class Downloads:
    def __init__(self, sources: Sources, accounts: Accounts, slice_size: int) -> None:
        self.sources, self.slice_size = sources, slice_size
        self.running: dict[asyncio.Task[None], Download] = {}
        self._accounts = accounts

    def join(self, cache: Cache, ask: Ask, is_alone: bool) -> Reader:
        """Called in the same step as the lookup, so that no fetch can end unseen between the two."""
        if ask.form == PASSED:
            return Reader(Download(self, ask, None))
        if is_alone or ask.head_only:
            return Reader(Download(self, ask, MissKeeper(cache, ask)))
        download = cache.downloads.get((ask.key, ask.role == OWNER))
        if download and download.joinable:
            download.riders.append(ask)
            return Reader(download)
        return Reader(_listed(cache, Download(self, ask, MissKeeper(cache, ask))))

    def start_unasked(self, ask: Ask, keeper: Keeper | None) -> Download:
        download = Download(self, ask, keeper)
        self._accounts.write_off(download)
        return download

    def refresh(self, cache: Cache, ask: Ask) -> None:
        """Revalidates in the background, unless that is under way."""
        if ask.key in cache.refreshing:
            return
        cache.refreshing.add(ask.key)
        download = self.start_unasked(ask, PrefetchKeeper(cache, ask))
        download.at_end(lambda: cache.refreshing.discard(ask.key))
        reader = Reader(download)
        reader.move_to(_EVERYTHING)
        asyncio.ensure_future(download.headed()).add_done_callback(lambda _: reader.leave())

    async def prefetch(self, cache: Cache, ask: Ask) -> tuple[int, int] | None:
        """The source and size, if the object came. As in a simulation, it is paid for even if not kept."""
        download = Download(self, ask, PrefetchKeeper(cache, ask))
        reader, fetched = Reader(download), None
        reader.move_to(_EVERYTHING)
        try:
            await asyncio.wait([download.task])
            if download.complete and download.reply and download.reply.status == 200:
                fetched = download.reply.provenance.via, download.body.size
        finally:
            reader.leave()
            self._accounts.write_off(download, fetched[1] if fetched else 0)
        return fetched

    def spoil(self, matches: Callable[[str], bool]) -> None:
        """What is on its way for these paths may be outdated, and must be neither kept nor joined."""
        for download in self.running.values():
            if matches(download.ask.wanted.path):
                download.spoil()
        for key, (feed, _) in list(self.sources.feeds.parked.items()):
            if matches(feed.reply.path):
                self.sources.feeds.drop(key)

    def launch(self, download: Download) -> asyncio.Task[None]:
        task = asyncio.get_running_loop().create_task(download.run())
        self.running[task] = download
        task.add_done_callback(self.running.pop)
        return task

    async def close(self) -> None:
        for task in self.running:
            task.cancel()
        with suppress(ValueError):  # none is running
            await asyncio.wait(list(self.running))


def _listed(cache: Cache, download: Download) -> Download:
    slot = download.ask.key, download.ask.role == OWNER
    cache.downloads[slot] = download

    def forget() -> None:
        if cache.downloads.get(slot) is download:
            del cache.downloads[slot]

    download.at_end(forget)
    return download
