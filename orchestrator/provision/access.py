"""From a deployed node to a shell on it, whatever its kind."""

from collections.abc import Callable

from orchestrator.provision.kinds import kind_of
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.shell import NodeShell
from orchestrator.provision.shells import Shells
from orchestrator.provision.state import DeployedNode


class Access(Shells):
    def __init__(
        self,
        *,
        trust_new: bool = False,
        remember: bool = True,
        notice: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`notice` hears at once of a node that goes or comes back, while work on the others goes on."""
        super().__init__(trust_new=trust_new, remember=remember)
        self._notice = notice
        self._answering: dict[str, bool] = {}

    def shell(self, node: DeployedNode) -> NodeShell:
        return NodeShell(node.name, kind_of(node).shell(node, self), self._answered)

    def tool(self, node: DeployedNode) -> NodeTool:
        return NodeTool(self.shell(node), node.python)

    def reopened(self) -> "Access":
        """Closes this one. The new one knows which boards are gone, and does not wait long for them."""
        self.close()
        successor = Access(notice=self._notice)
        successor._absences, successor._answering = self._absences, self._answering
        return successor

    def _answered(self, name: str, answers: bool) -> None:
        with self._lock:
            answered, self._answering[name] = self._answering.get(name, True), answers
        if answers != answered:
            self._notice(
                f"{name} responds again" if answers else f"warning: {name} does not respond over SSH"
            )
