"""The nodes of an inventory as they can be reached now: boards always, the others while deployed."""

import threading
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path

from emulation.linux.process import wait_until
from orchestrator.config.inventory import load_inventory
from orchestrator.errors import InputError, RunError, suggest
from orchestrator.network.placement import Placement
from orchestrator.provision.access import Access
from orchestrator.provision.kinds import kind_of, kinds_in
from orchestrator.provision.parallel import Value, on_each
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import DeployedNode, State
from orchestrator.provision.teardown import ends_with_the_network, network_is_up

AT_ONCE = 200
STOP_SECONDS = 5.0


class Shelf:
    def __init__(self, inventory_path: Path, *, emulate: bool = False, trust_new_hosts: bool = False) -> None:
        """An emulated deploy comes first, so that a forgotten --emulate contacts no board."""
        self._path, self._inventory = inventory_path, load_inventory(inventory_path)
        emulated = State.of(inventory_path, emulated=True)
        self._kinds = kinds_in(self._inventory, emulate=emulate or emulated.up)
        self.is_emulated = emulated.up or self._kinds != kinds_in(self._inventory)
        self._state = emulated if self.is_emulated else State.of(inventory_path, emulated=False)
        self.access = Access(trust_new=trust_new_hosts)
        self.stop = threading.Event()

    def __enter__(self) -> "Shelf":
        return self

    def __exit__(self, *_: object) -> None:
        self.access.close()

    def select(self, patterns: list[str]) -> list[str]:
        """The nodes that names or glob patterns match, in the inventory's order. Without any, all."""
        names, chosen = list(self._inventory.nodes), set()
        for pattern in patterns or ["*"]:
            matched = (
                [pattern] if patterns and pattern in names else [n for n in names if fnmatchcase(n, pattern)]
            )
            if not matched:
                raise InputError(f"{self._path}: no node matches '{pattern}'. {suggest(pattern, names)}")
            chosen.update(matched)
        if not self._state.active_nodes() and not any(map(self._is_board, chosen)):
            raise RunError(f"{self._path} is not deployed. {self._how_to_deploy()}")
        return [name for name in names if name in chosen]

    def each(
        self, names: list[str], work: Callable[[DeployedNode], Value], failed: Callable[[str, str], None]
    ) -> tuple[dict[str, Value], dict[str, str]]:
        """As `on_each`, but `failed` hears of a failure at once. Ctrl-C sets `stop`, and waits a little."""
        busy: set[str] = set()

        def attempt(name: str) -> Value:
            busy.add(name)
            try:
                return work(self._node(name))
            except NodeError as error:
                if not self.stop.is_set():
                    failed(name, str(error))
                raise
            finally:
                busy.discard(name)

        try:
            return on_each(names, attempt, AT_ONCE)
        except KeyboardInterrupt:
            self.stop.set()
            wait_until(lambda: not busy, STOP_SECONDS)
            self.access.close()
            wait_until(lambda: not busy, 1)  # for those that were stalled to remove their partial files
            raise

    def _is_board(self, name: str) -> bool:
        return self._kinds[name].placement is Placement.REMOTE

    def _node(self, name: str) -> DeployedNode:
        kind, written = self._kinds[name], self._inventory.nodes[name]
        if self._is_board(name):
            host, python = kind.host(written), kind.python(written)
            return DeployedNode(
                name=name, kind=kind.name, python=python, home="~", host=host, ssh_config=written.ssh_config
            )
        node = self._state.active_nodes().get(name)
        if node is None or node.kind != kind.name:
            raise NodeError(f"not deployed. {self._how_to_deploy()}")
        if ends_with_the_network(node) and not network_is_up(self._state):  # its address may be anyone's now
            raise NodeError(f"its container is gone. {self._how_to_deploy()}")
        return node

    def _how_to_deploy(self) -> str:
        return f"Run `orchestrator deploy{' --emulate' * self.is_emulated}` on the inventory"


def working_folder(node: DeployedNode) -> str | None:
    """Where commands start and relative paths lead, if not the user's home. Local nodes share that."""
    return node.home if kind_of(node).placement is Placement.LOOPBACK else None
