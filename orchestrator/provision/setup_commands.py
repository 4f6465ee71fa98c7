"""A playbook's `setup` commands, run on one node."""

import re
from collections.abc import Callable

from orchestrator.provision.shell import NodeError, NodeShell, Result

SETUP_SECONDS = 1800


def run_commands(shell: NodeShell, commands: list[str], on_absent: Callable[[str], None] | None) -> None:
    """Stops at the first that fails. With `on_absent`, one whose program is not there is passed over."""
    for command in commands:
        result = shell.run(f"set -e\n{command}", timeout=SETUP_SECONDS)
        if result.status and on_absent and "not found" in result.stderr:
            on_absent(command)
        elif result.status:
            said = "\n".join((result.stderr.strip() or result.stdout.strip()).splitlines()[-5:])
            raise NodeError(
                f"`{command}` ended with status {result.status}: {said}{_remedy(command, result)}"
            )


def _remedy(command: str, result: Result) -> str:
    # With no terminal, sudo gives up at once where it would have asked.
    if re.search(r"sudo.*(password|terminal|tty|authentication)", result.stderr):
        return "\nsudo wants a password. Allow this command with NOPASSWD in the node's sudoers"
    if "sudo" in command and re.search("Permission denied|not permitted", result.stderr):
        return (
            "\nsudo applies to one command, and not to a redirection or a later command. To cover them all, "
            "write: sudo sh -c '...'"
        )
    return ""
