"""Runs one command on many nodes."""

import math
import shlex
from collections.abc import Callable
from contextlib import AbstractContextManager

from orchestrator.provision.framing import Listener, Sink
from orchestrator.provision.shelf.nodes import Shelf, working_folder
from orchestrator.provision.state import DeployedNode

Outputs = Callable[[str], AbstractContextManager[tuple[Sink, Sink]]]  # a node's standard output and error


def command_line(words: list[str]) -> str:
    """One word is a line for the shell. Several are a program and its arguments, which stay as they are."""
    return words[0] if len(words) == 1 else shlex.join(words)


def run_on(
    shelf: Shelf,
    names: list[str],
    command: str,
    timeout: float | None,
    outputs: Outputs,
    failed: Callable[[str, str], None],
) -> tuple[dict[str, int], dict[str, str]]:
    """The exit statuses, and the causes where there is none."""

    def run(node: DeployedNode) -> int:
        folder = working_folder(node)
        start = f"cd {shlex.quote(folder)} || exit; " if folder else ""
        line = f"{start}export EDGEBED_NODE={shlex.quote(node.name)}; {command}"
        with outputs(node.name) as (output, errors):
            listener = Listener(output, errors, shelf.stop)
            return shelf.access.shell(node).stream(line, (), timeout or math.inf, listener)

    return shelf.each(names, run, failed)
