"""Meets each node of an inventory: surveys it, and settles its port and addresses."""

from orchestrator.config.nodes import Node
from orchestrator.network.testbed_network import TestbedNetwork
from orchestrator.provision import leases
from orchestrator.provision.access import Access
from orchestrator.provision.kinds import kind_of
from orchestrator.provision.node_kind import NodeKind
from orchestrator.provision.on_node import ports, survey
from orchestrator.provision.on_node.survey import Survey
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import DeployedNode, State, place_of


class Leased(NodeError):
    pass


def draft_node(name: str, written: Node, kind: NodeKind, state: State) -> tuple[str, DeployedNode]:
    """The node's place, and the node as the inventory now describes it."""
    host, python = kind.host(written), kind.python(written)
    place = place_of(name, kind.name, host)
    new = DeployedNode(name=name, kind=kind.name, python=python, home=kind.home(state, place))
    changes = {"python": python, "host": host, "ssh_config": written.ssh_config, "active": True}
    return place, state.nodes.get(place, new).model_copy(update=changes, deep=True)


def connect_container(node: DeployedNode, network: TestbedNetwork) -> None:
    node.container, node.address = network.ssh_access(node.name), network.address(node.name)


def look_at(node: DeployedNode, written: Node, state: State, access: Access) -> Survey:
    kind = kind_of(node)
    port = written.port or kind.preferred_port(node)
    found = access.tool(node).within(120).call(survey.read, node.home, state.id, port)
    if kind.is_shared and found.lease and found.lease.testbed != state.id:
        raise Leased(
            f"it is {leases.describe(found.lease)}, and the lease is renewed while that campaign runs. Wait "
            "for it to end, or ask its owner"
        )
    return found


def settle(
    node: DeployedNode, written: Node, found: Survey, state: State, access: Access, dry_run: bool
) -> None:
    kind = kind_of(node)
    port = written.port or kind.preferred_port(node)
    is_ours = found.pid and found.release and found.release.port == port
    if not (is_ours or found.port_is_free):
        if written.port and not (dry_run and any(found.homes.values())):
            raise NodeError(
                f"another program listens on its port {port}. Give the node another `port` in the "
                "inventory, or remove that key"
            )
        port = 0 if dry_run else access.tool(node).call(ports.reserve, kind.first_port)
    node.port = port
    if kind.reboots:
        node.marks, node.loopback = found.marks, found.loopback
    kind.locate(node, written, found, access, state)
