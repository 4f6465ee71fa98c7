"""`kind: ssh`: a board, or any other machine that the user can log in to."""

from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.config.nodes import Node
from orchestrator.network.placement import Placement
from orchestrator.provision.node_kind import NodeKind
from orchestrator.provision.on_node import ports
from orchestrator.provision.on_node.survey import Survey
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.shells import Shells
from orchestrator.provision.ssh.config import login_command, ssh_arguments, ssh_program
from orchestrator.provision.state import LOOPBACK, OWN_AGENT, DeployedNode, State

if TYPE_CHECKING:
    from orchestrator.provision.ssh.shell import SshShell


class SshKind(NodeKind):
    mode = "boards"
    placement = Placement.REMOTE
    is_shared = True
    reboots = True

    def shell(self, node: DeployedNode, shells: Shells) -> "SshShell":
        return shells.ssh(shells.hop_to(str(node.host), node.ssh_config))

    def login_command(self, node: DeployedNode, state_folder: Path, words: list[str]) -> list[str]:
        return login_command(str(node.host), node.ssh_config, words)

    def tunnel_command(self, node: DeployedNode, ssh_options: list[str]) -> list[str]:
        return [ssh_program(), *ssh_options, *ssh_arguments(str(node.host), node.ssh_config)]

    def host(self, node: Node) -> str | None:
        return node.host

    def locate(self, node: DeployedNode, written: Node, survey: Survey, shells: Shells, state: State) -> None:
        ssh = self.shell(node, shells)
        connected_to, given = ssh.peer_address(), written.address
        node.address = given or next(iter(survey.addresses), None) or ssh.hop.hostname
        assert node.port is not None
        # Behind a jump host or a NAT, the board's own address means nothing here.
        is_near = connected_to and (given or connected_to in survey.addresses or connected_to[:5] == "fe80:")
        if is_near and not node.is_closed:
            node.reached_at = node.address, node.port
            node.tunnel_ports.pop(OWN_AGENT, None)
            return
        port = node.tunnel_ports.get(OWN_AGENT)
        if port is None or not (Daemons(state).is_alive(node.tunnel_name) or ports.is_free(port)):
            port = node.tunnel_ports[OWN_AGENT] = ports.reserve()
        node.reached_at = LOOPBACK, port


KIND = SshKind()
