"""Finds the boards on which sudo wants a password that is not known."""

from emulation.commands import EmulationError
from emulation.shaping.as_root import SudoRefusal, run_as_root
from orchestrator.network import sudo_passwords
from orchestrator.network.boards import cannot_shape
from orchestrator.provision.shelf.nodes import Shelf
from orchestrator.provision.state import DeployedNode


def wanting_a_password(shelf: Shelf, boards: list[str]) -> dict[str, str]:
    """Those boards, with the remedy. One that cannot be reached is left for the deploy to report."""
    hopeless: dict[str, str] = {}

    def try_sudo(node: DeployedNode) -> str | None:
        def shell(command: str, stdin: str) -> tuple[int, str, str]:
            return shelf.access.shell(node).run(command, [stdin.encode(errors="surrogateescape")])

        try:
            run_as_root(shell, "", sudo_passwords.of(node.name))
        except SudoRefusal as refusal:
            return sudo_passwords.refused(node.name, refusal)
        except EmulationError as error:
            hopeless[node.name] = str(error)
        return None

    remedies, _ = shelf.each(boards, try_sudo, lambda *_: None)
    if hopeless:
        raise cannot_shape(hopeless)
    return {board: remedy for board, remedy in remedies.items() if remedy}
