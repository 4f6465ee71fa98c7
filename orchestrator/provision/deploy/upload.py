"""Sends bundles to a node."""

from collections.abc import Callable

from orchestrator.network.placement import Placement
from orchestrator.provision.kinds import kind_of
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.on_node import uploads
from orchestrator.provision.packages.bundles import Bundle
from orchestrator.provision.state import DeployedNode

PUSH_SECONDS = 1800


def upload(bundles: list[Bundle], node: DeployedNode, tool: NodeTool, notice: Callable[[str], None]) -> None:
    kind = kind_of(node)
    for bundle in bundles:
        chunks = bundle.chunks(compressed=kind.placement is Placement.REMOTE)
        pushing = tool.within(PUSH_SECONDS).sending(chunks)
        pushing.call(uploads.receive, node.home, bundle.name, durable=kind.reboots)
