"""What provisioning must know of a kind of node. Each kind is one file in `kinds/`."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar

from orchestrator.config.nodes import Node
from orchestrator.network.placement import Placement
from orchestrator.provision.on_node.survey import Survey
from orchestrator.provision.shell import NodeError, Shell
from orchestrator.provision.shells import Shells
from orchestrator.provision.state import LOOPBACK, DeployedNode, State

AGENT_PORT = 8470


class NodeKind(ABC):
    mode: ClassVar[str]  # what results call a testbed that has only such nodes
    placement: ClassVar[Placement]
    first_port: ClassVar[int | None] = (
        AGENT_PORT  # where the search for a free port starts; None for anywhere
    )
    is_shared: ClassVar[bool] = False  # other people may use it, so a campaign takes a lease
    reboots: ClassVar[bool] = False  # then files are flushed to its disk, and the agent starts at boot
    uses_this_python: ClassVar[bool] = (
        False  # then it needs no libraries, and one trial serves all such nodes
    )

    @property
    def name(self) -> str:
        """As inventories write it."""
        return type(self).__module__.rpartition(".")[2]

    @abstractmethod
    def shell(self, node: DeployedNode, shells: Shells) -> Shell:
        """Runs commands there."""

    @abstractmethod
    def login_command(self, node: DeployedNode, state_folder: Path, words: list[str]) -> list[str]:
        """The program that enters the node, or runs `words` there as ssh would."""

    def tunnel_command(self, node: DeployedNode, ssh_options: list[str]) -> list[str]:
        """Asked only of a remote node that cannot reach this machine, or be reached from it."""
        raise NodeError(
            f"a node of kind {self.name} cannot use SSH tunnels. Make sure that it and this machine can "
            "reach each other directly"
        )

    def host(self, node: Node) -> str | None:
        """With the node's name, this tells one deployed machine from another."""
        return None

    def python(self, node: Node) -> str:
        return node.python

    def home(self, state: State, place: str) -> str:
        """The folder on the node that holds all that the testbed puts there."""
        return f"~/.edgebed/{state.id}-{place}"

    def preferred_port(self, node: DeployedNode) -> int | None:
        return node.port

    def locate(self, node: DeployedNode, written: Node, survey: Survey, shells: Shells, state: State) -> None:
        """Settle where peers, and where this machine, reach the node's agent."""
        assert node.port is not None
        node.reached_at = node.address or LOOPBACK, node.port
