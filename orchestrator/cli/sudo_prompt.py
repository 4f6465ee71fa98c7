"""Asks for the sudo password of boards that are to be shaped, before anything is deployed."""

import getpass
import sys
from pathlib import Path

from orchestrator.config.inventory import Inventory
from orchestrator.config.nodes import KIND_WITH_HOST
from orchestrator.config.text import printable

TRIES = 3


def shaped_boards(inventory: Inventory) -> list[str]:
    return [name for name, node in inventory.nodes.items() if node.shape and node.kind == KIND_WITH_HOST]


def ask_for_sudo(inventory_path: Path, boards: list[str], *, trust_new_hosts: bool = False) -> None:
    """One answer is tried on all that want one. Only those that refuse it are asked about again."""
    from orchestrator.network import sudo_passwords
    from orchestrator.network.boards import cannot_shape
    from orchestrator.provision.shelf.nodes import Shelf
    from orchestrator.provision.shelf.sudo import wanting_a_password

    with Shelf(inventory_path, trust_new_hosts=trust_new_hosts) as shelf:
        wanting = {} if shelf.is_emulated else wanting_a_password(shelf, boards)
        failures = 0
        while wanting and failures < TRIES and sys.stdin and sys.stdin.isatty():
            try:
                typed = getpass.getpass(printable(f"sudo password on {', '.join(wanting)}, to shape links: "))
            except EOFError:
                break
            for board in wanting:
                sudo_passwords.remember(board, typed)
            asked, wanting = wanting, wanting_a_password(shelf, list(wanting))
            failures += len(wanting) == len(asked)
            if wanting:
                print(printable(f"That password was refused on {', '.join(wanting)}."), file=sys.stderr)
    if wanting:
        raise cannot_shape(wanting)
