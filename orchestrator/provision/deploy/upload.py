"""Sends bundles to a node. Over a real network, an upload goes on from where an earlier one stopped."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import takewhile

from orchestrator.network.placement import Placement
from orchestrator.provision.byte_progress import ByteProgress
from orchestrator.provision.kinds import kind_of
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.on_node import uploads
from orchestrator.provision.on_node.unpacking import has_xz
from orchestrator.provision.packages.bundles import AGENT, Bundle
from orchestrator.provision.shell import NodeError, Unreachable
from orchestrator.provision.state import DeployedNode

UNPACK_SECONDS = 1800
RETURN_SECONDS = 45.0  # from a board's last word; with one more try, its loss is reported within the minute
FRUITLESS_TRIES = 3
TRIES_TO_BE_SURE = 6  # that a link is slow
SLOW_BYTES_A_SECOND = 50e6 / 8  # on a faster link, xz takes a board longer to unpack than it saves


def upload(
    bundles: list[Bundle],
    node: DeployedNode,
    tool: NodeTool,
    notice: Callable[[str], None],
    running: Sequence[str] = (),
) -> None:
    """No file is sent that is in one of the `running` release's bundles.

    Other bundles on the node do not count, or an upload that is resumed would find its archive changed.
    """
    kind = kind_of(node)
    bundles = _without_held_files(bundles, node, tool, running)
    if kind.placement is not Placement.REMOTE:
        for bundle in bundles:
            pushing = tool.within(UNPACK_SECONDS).sending(bundle.chunks(compressed=False))
            pushing.call(uploads.receive, node.home, bundle.name, durable=kind.reboots)
        return
    names = [bundle.name for bundle in bundles]
    ready = tool.call(uploads.prepare, node.home, names, any(bundle.has_native_code for bundle in bundles))
    may_be_large = any(bundle.has_native_code or not bundle.reused for bundle in bundles)
    is_costly = any(_takes_long_to_pack(replace(bundle, is_dense=True)) for bundle in bundles)
    is_slow = may_be_large and tool.shell.is_slower_than(
        SLOW_BYTES_A_SECOND, TRIES_TO_BE_SURE if is_costly else 1
    )
    for bundle in bundles:
        is_dense = ready.has_xz and has_xz() and ready.begun_as_xz.get(bundle.name, is_slow)
        _Upload(replace(bundle, is_dense=is_dense), node, tool, notice).run()


def _takes_long_to_pack(bundle: Bundle) -> bool:
    return bundle.is_dense and bundle.has_native_code and not bundle.is_packed(compressed=True)


def _without_held_files(
    bundles: list[Bundle], node: DeployedNode, tool: NodeTool, running: Sequence[str]
) -> list[Bundle]:
    """The agent and the libraries are compared apart: an edit of one does not make a node read the other."""

    @cache
    def held(of_the_agent: bool) -> dict[str, str]:
        names = [name for name in running if name.startswith(f"{AGENT}-") == of_the_agent]
        return tool.within(UNPACK_SECONDS).call(uploads.files_of, node.home, names) if names else {}

    return [each.without(files) if (files := held(each.title == AGENT)) else each for each in bundles]


class _Upload:
    def __init__(
        self, bundle: Bundle, node: DeployedNode, tool: NodeTool, notice: Callable[[str], None]
    ) -> None:
        self._bundle, self._node, self._tool, self._notice = bundle, node, tool, notice
        if _takes_long_to_pack(bundle):
            notice(f"{node.name}: its link is slow, so the {bundle.title} must be compressed further, once")
        self._archive = bundle.archive(compressed=True)
        self._size = self._archive.stat().st_size
        self._hashes = uploads.block_hashes(self._archive)
        self._what = f"{node.name}: sending the {bundle.title}"
        self._progress = ByteProgress(self._what, notice, self._size)
        self._furthest, self._fruitless = -1, 0
        self._loss: Unreachable | None = None  # the first since the node last answered

    def run(self) -> None:
        while self._fruitless < FRUITLESS_TRIES:
            try:
                if self._try():
                    return
            except Unreachable as error:
                self._loss = self._loss or error
                if time.monotonic() > self._loss.since + RETURN_SECONDS:
                    raise Unreachable(f"{self._loss}. The next deploy resumes the upload") from None
                time.sleep(1)
        raise self._loss or NodeError(
            "the files that are sent to it keep arriving damaged. Its SD card may be failing"
        )

    def _try(self) -> bool:
        home, name = self._node.home, self._bundle.name
        held = self._tool.call(uploads.held, home, name, self._size + self._bundle.unpacked_bytes())
        if held is None:
            return True
        sound = takewhile(lambda pair: pair[0] == pair[1], zip(held, self._hashes, strict=False))
        self._progress.done = offset = min(len(list(sound)) * uploads.BLOCK_BYTES, self._size)
        self._fruitless = 0 if offset > self._furthest else self._fruitless + 1
        self._furthest, self._loss = max(offset, self._furthest), None
        if offset:
            self._notice(f"{self._what}: resuming at {self._progress}")
        chunks = self._progress.counting(self._bundle.chunks(compressed=True, offset=offset))
        self._tool.sending(chunks).call(uploads.store, home, name, offset)
        digest, durable = uploads.digest_of(self._hashes), kind_of(self._node).reboots
        return self._tool.within(UNPACK_SECONDS).call(
            uploads.install, home, name, self._size, digest, durable
        )
