"""The kinds of node. The kind `name` is `KIND` in the file `name.py`, and nothing else lists it."""

from importlib import import_module

from orchestrator.config.inventory import Inventory
from orchestrator.config.nodes import DEFAULT_KIND
from orchestrator.network.placement import Placements
from orchestrator.provision.node_kind import NodeKind
from orchestrator.provision.state import DeployedNode


def kind_named(name: str) -> NodeKind:
    kind: NodeKind = import_module(f"{__name__}.{name}").KIND
    return kind


def kind_of(node: DeployedNode) -> NodeKind:
    return kind_named(node.kind)


def kinds_in(inventory: Inventory, *, emulate: bool = False) -> dict[str, NodeKind]:
    """By node. With `emulate`, a container stands in for each."""
    return {
        name: kind_named(DEFAULT_KIND if emulate else node.kind) for name, node in inventory.nodes.items()
    }


def placements_in(inventory: Inventory, *, emulate: bool = False) -> Placements:
    return {name: kind.placement for name, kind in kinds_in(inventory, emulate=emulate).items()}
