"""The glue from an inventory to the emulation package."""

import re
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from emulation import preflight
from emulation.commands import EmulationError
from emulation.containers import bundle
from emulation.namespaces import entering
from emulation.shaping.shape import UNSHAPED
from emulation.shaping.shaper import NETEM
from emulation.site import Site
from orchestrator.config.inventory import Inventory
from orchestrator.config.links import BROKER_NAME, ORIGIN_NAME, Pair
from orchestrator.errors import RunError
from orchestrator.network.boards import BoardShaping, Execute
from orchestrator.network.linux import require_linux
from orchestrator.network.paths import DataPaths, Endpoint
from orchestrator.network.placement import Placement, Placements, placed
from orchestrator.network.plans import SERVICES, LinkState

_HOW_TO_SHAPE = "Use --emulate, `kind: container`, or `shape: true` on a board"


@dataclass(frozen=True)
class SshAccess:
    host: str
    port: int
    user: str
    identity_file: Path
    host_key: str  # "type base64"


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except EmulationError as error:
        raise RunError(str(error)) from None


@explained()
def is_up(state_folder: Path) -> bool:
    """Whether the containers' network stands, and can be reached from here."""
    site = Site.of(state_folder)
    return site.hub.is_up and site.shaper.is_started


@explained()
def take_down(state_folder: Path) -> None:
    """Remove all that was made on this machine. For boards, call `boards.unshape_listed` first."""
    Site.of(state_folder).down()
    shutil.rmtree(state_folder, ignore_errors=True)


class TestbedNetwork:
    __test__ = False  # for pytest, which goes by the name

    def __init__(
        self, inventory: Inventory, state_folder: Path, placements: Placements, execute: Execute | None = None
    ) -> None:
        require_linux()
        self.inventory, self._folder = inventory, state_folder
        self.placements = placements
        self.containers = placed(placements, Placement.EMULATED)
        self._boards = placed(placements, Placement.REMOTE)
        with explained():
            self.site = Site.of(state_folder)
        self.paths = DataPaths(self.site, self.placements, state_folder)
        shaped = [name for name in self._boards if inventory.nodes[name].shape]
        self._shaping = BoardShaping(shaped, self.placements, self.paths, state_folder, execute)
        self._links = LinkState(inventory, placements)
        self._lock = threading.Lock()

    @explained()
    def preflight(self) -> None:
        """Name each missing privilege or program. Containers need root, so this may ask sudo for it."""
        machines = [self._machine(name) for name in self.containers]
        limits = {"cpu": any(each.cpus for each in machines), "memory": any(each.memory for each in machines)}
        controllers = [name for name, is_used in limits.items() if is_used]
        if machines and (missing := preflight.missing([each.root for each in machines], controllers)):
            raise RunError("\n".join(f"containers need {what}" for what in missing))

    @explained()
    def up(self) -> bool:
        """True if anything changed."""
        if not self.containers:
            had_some = self.site.folder.exists()
            self.site.down()
            return had_some
        machines = {name: self._machine(name) for name in self.containers}
        with self._lock:
            changed = self.site.up(
                machines,
                self._links.hub_plan(),
                namespaces=[ORIGIN_NAME],
                on_host=[BROKER_NAME, *self._boards],
            )
        self.site.shaper.strain()  # What came before is no part of the next run.
        return changed

    def down(self) -> None:
        self.unshape_boards()
        take_down(self._folder)
        self.site.hub.reload()

    @explained()
    def unshape_boards(self) -> None:
        self._shaping.undo()

    @explained()
    def ssh_access(self, name: str) -> SshAccess:
        host_key = self.site.container(name).host_key
        return SshAccess(self.address(name), bundle.SSH_PORT, bundle.USER, self.site.identity_file, host_key)

    @explained()
    def address(self, name: str) -> str:
        """Of a container or the origin. This machine reaches it directly, and unshaped."""
        return self.site.hub.address(name)

    @explained()
    def endpoint(
        self, seen_from: str, target: str, host: str, port: int, *, this_machine: str | None = None
    ) -> Endpoint:
        """Where `seen_from` connects to reach `target`, which this machine reaches at `host` and `port`.

        For a board, `this_machine` is this machine's address as that board sees it.
        """
        return self.paths.open(seen_from, target, (host, port), this_machine)

    @property
    def control_address(self) -> str | None:
        """This machine, as containers reach it over the control link."""
        return self.address(BROKER_NAME) if self.containers else None

    @property
    def origin_prefix(self) -> list[str]:
        """Runs a process of this machine at the origin's place in the network."""
        with explained():
            return entering(self.site.process(ORIGIN_NAME)) if self.containers else []

    @property
    def backend(self) -> str | None:
        """What shapes the links. Boards are shaped by netem alone."""
        if self.containers:
            return self.site.shaper.backend
        return NETEM if self._shaping.boards else None

    def can_shape(self, a: str, b: str) -> bool:
        ends = {self.placements.get(a), self.placements.get(b)}
        has_shaper = Placement.EMULATED in ends or bool({a, b} & {*self._shaping.boards})
        return has_shaper and Placement.LOOPBACK not in ends

    def can_partition(self, target: str) -> bool:
        others = [*self.placements, *(SERVICES if target in self.placements else ())]
        return all(self.can_shape(target, other) for other in others if other != target)

    def apply_links(self, inventory: Inventory) -> None:
        """Shape all links to this inventory's parameters, undoing changes and partitions."""
        with self._reshaping():
            self.inventory = inventory
            self._links = LinkState(inventory, self.placements, self._links.series_start)

    def can_change(self, pair: Pair) -> bool:
        """Whether all that a `link` event names is shaped."""
        if pair.directions():
            return self.can_shape(*pair.directions()[0])
        shaped = {*self.containers, *self._shaping.boards}
        if pair.access:
            return pair.access in shaped
        unshaped = [name for name in self.placements if name not in shaped]
        return not unshaped or (pair.all == "peer" and len(unshaped) == 1 and unshaped[0] in self._boards)

    def change_link(self, pair: Pair) -> None:
        if not self.can_change(pair):
            raise RunError(f"cannot change the link {pair.title}: it is not shaped. {_HOW_TO_SHAPE}")
        with self._reshaping():
            self._links.inventory = self._links.inventory.with_link(pair)

    def play_series(self, start: float | None) -> bool:
        """Series begin at this time.monotonic(); None holds them at their means. False if there are none."""
        self._links.series_start = start
        if has_series := self._links.has_series:
            with self._reshaping():
                pass
        return has_series

    def partition(self, target: str) -> None:
        """Cut every link of a node, the broker or the origin. SSH and this machine still reach it."""
        if not self.can_partition(target):
            raise RunError(f"cannot partition {target}: not all of its links are shaped. {_HOW_TO_SHAPE}")
        with self._reshaping():
            self._links.partitioned.add(target)

    def heal(self, target: str) -> None:
        with self._reshaping():
            self._links.partitioned.discard(target)

    def unkept(self) -> list[str]:
        """Reasons why links cannot be as asked, however well they are shaped."""
        return self._links.unkept(self._shaping.boards)

    def strain(self) -> list[str]:
        """Reasons to think that links were not kept as asked, since the last call."""
        return [*(self.site.shaper.strain() if self.containers else []), *self._shaping.strain()]

    @contextmanager
    def _reshaping(self) -> Iterator[None]:
        with self._lock, explained():
            yield
            if self.containers:
                self.site.shape(self._links.hub_plan())
            self._refuse_tunnels()
            self._shaping.apply(self._links.on_a_board, self._links.access, self._links.series_start)

    def _refuse_tunnels(self) -> None:
        """What rides on SSH is not shaped, and must not pass for it."""
        for board in self._shaping.boards:
            paths = self.paths.taken_by(board)
            for service in SERVICES if paths else ():
                shapes = {self._links.on_a_board(board, service), self._links.on_a_board(service, board)}
                if service not in paths and (shapes != {UNSHAPED} or self._links.access(board)):
                    raise RunError(
                        f"cannot shape the links of {board}: it reaches the {service} only through an SSH "
                        "tunnel. Let it reach this machine directly, or remove that link's parameters"
                    )

    def _machine(self, name: str) -> bundle.Machine:
        node = self.inventory.nodes[name]
        hostname = re.sub(r"[^A-Za-z0-9]+", "-", name)[:63].strip("-") or "board"
        return bundle.Machine(hostname, node.cpus, node.memory, str(node.root or "/"), (node.python,))
