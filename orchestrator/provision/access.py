"""From a deployed node to a shell on it, whatever its kind."""

from orchestrator.provision.kinds import kind_of
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.shell import NodeShell
from orchestrator.provision.shells import Shells
from orchestrator.provision.state import DeployedNode


class Access(Shells):
    def shell(self, node: DeployedNode) -> NodeShell:
        return NodeShell(node.name, kind_of(node).shell(node, self))

    def tool(self, node: DeployedNode) -> NodeTool:
        return NodeTool(self.shell(node), node.python)
