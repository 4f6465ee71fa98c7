"""Meets each node of an inventory: surveys it, and settles its port and addresses."""

import sys

from orchestrator.config.nodes import Node
from orchestrator.network.testbed_network import TestbedNetwork
from orchestrator.provision import leases
from orchestrator.provision.access import Access
from orchestrator.provision.deploy.endpoints import locate_board
from orchestrator.provision.deploy.plan import Survey
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import LOOPBACK, DeployedNode, State, place_of

AGENT_PORT = 8470


class Leased(NodeError):
    pass


def draft_node(name: str, node: Node, emulate: bool, state: State) -> tuple[str, DeployedNode]:
    """The node's place, and its record as the inventory now describes it."""
    kind = "container" if emulate else node.kind
    host = node.host if kind == "ssh" else None
    place = place_of(name, kind, host)
    stands_in = kind != node.kind and node.root is None  # it has this machine's Pythons, not the board's
    python = sys.executable if kind == "local" else "python3" if stands_in else node.python
    home = str(state.folder / "nodes" / place) if kind == "local" else f"~/.edgebed/{state.id}-{place}"
    known = state.nodes.get(place) or DeployedNode(name=name, kind=kind, python=python, home=home)
    changes = {"python": python, "host": host, "ssh_config": node.ssh_config, "active": True}
    return place, known.model_copy(update=changes, deep=True)


def connect_container(record: DeployedNode, network: TestbedNetwork) -> None:
    login = network.ssh_access(record.name)
    record.container = {**login._asdict(), "identity_file": str(login.identity_file)}
    record.address = network.address(record.name)


def enrol(record: DeployedNode, node: Node, state: State, access: Access, dry_run: bool) -> Survey:
    tool = access.tool(record)
    port = node.port or (AGENT_PORT if record.kind == "container" else record.port)
    survey: Survey = tool.call("survey.read", timeout=120, folder=record.home, port=port)
    lease = survey["lease"]
    if record.kind == "ssh" and lease and lease["testbed"] != state.id:
        raise Leased(f"{leases.describe(lease)}, and renewed while that campaign runs. Wait, or ask them")
    is_ours = survey["pid"] and survey["release"] and survey["release"]["port"] == port
    if not (is_ours or survey["port_is_free"]):
        if node.port:
            raise NodeError(f"something else listens on its port {port}. Give it another `port`, or none")
        start = None if record.kind == "local" else AGENT_PORT
        port = 0 if dry_run else tool.call("ports.reserve", start=start)
    assert port is not None
    record.port = port
    if record.kind == "ssh":
        locate_board(record, survey, node.address, access, state)
    else:
        record.reached_at = record.address or LOOPBACK, port
    return survey
