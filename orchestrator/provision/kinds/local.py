"""`kind: local`: a process of this machine. It needs no root and no SSH, and its links are not shaped."""

import sys
from pathlib import Path

from orchestrator.config.nodes import Node
from orchestrator.network.placement import Placement
from orchestrator.provision.node_kind import NodeKind
from orchestrator.provision.shell import Shell
from orchestrator.provision.shells import Shells
from orchestrator.provision.state import DeployedNode, State


class LocalKind(NodeKind):
    mode = "local"
    placement = Placement.LOOPBACK
    first_port = None
    uses_this_python = True

    def shell(self, node: DeployedNode, shells: Shells) -> Shell:
        return shells.local

    def login_command(self, node: DeployedNode, state_folder: Path, words: list[str]) -> list[str]:
        command = " ".join(words) or 'exec "${SHELL:-sh}"'
        return ["/bin/sh", "-c", f'cd "$1" && shift && {command}', "sh", node.home]

    def python(self, node: Node) -> str:
        return sys.executable

    def home(self, state: State, place: str) -> str:
        return str(state.folder / "nodes" / place)


KIND = LocalKind()
