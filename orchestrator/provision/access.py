"""From a node's record to a shell on it."""

import os
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from emulation.linux.files import write_file
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.programs import find_program
from orchestrator.provision.shell import LocalShell, NodeError, Shell
from orchestrator.provision.ssh.config import Hop, resolve, ssh_arguments
from orchestrator.provision.state import DeployedNode

if TYPE_CHECKING:
    from orchestrator.provision.ssh.shell import Connections, SshShell


class Access:
    """Safe to use from any thread."""

    def __init__(self, *, trust_new: bool = False, remember: bool = True) -> None:
        self._trust_new, self._remember = trust_new, remember
        self._lock = threading.Lock()
        self._local = LocalShell()
        self._connections: Connections | None = None
        self._hops: dict[tuple[str, Path | None], Hop] = {}
        self._closed = False

    def shell(self, node: DeployedNode) -> Shell:
        return self._local if node.kind == "local" else self.ssh(node)

    def tool(self, node: DeployedNode) -> NodeTool:
        return NodeTool(self.shell(node), node.python)

    def ssh(self, node: DeployedNode) -> "SshShell":
        with self._lock:
            # paramiko is slow to import, and local nodes do without it.
            from orchestrator.provision.ssh.shell import Connections, SshShell

            if self._closed:
                raise NodeError("interrupted")
            if self._connections is None:
                self._connections = Connections(trust_new=self._trust_new, remember=self._remember)
        return SshShell(self._connections, self._hop(node))

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._local.close()
        if self._connections:
            self._connections.close()

    def _hop(self, node: DeployedNode) -> Hop:
        if login := node.container:
            keys = (str(login["identity_file"]),)
            return Hop(login["host"], login["port"], login["user"], keys, host_key=login["host_key"])
        key = str(node.host), node.ssh_config
        if key not in self._hops:
            self._hops[key] = resolve(*key)
        return self._hops[key]


def ssh_command(node: DeployedNode, state_folder: Path, *options: str) -> list[str]:
    """The ssh program's arguments to reach a board or a container."""
    program = [find_program("ssh", "openssh-client"), *options]
    if not (login := node.container):
        return [*program, *ssh_arguments(str(node.host), node.ssh_config)]
    known_hosts = state_folder / f"known-hosts-{Path(node.home).name}"
    write_file(known_hosts, f"container {login['host_key']}\n")
    settings = {
        "IdentityFile": _quoted(login["identity_file"]),
        "IdentitiesOnly": "yes",
        "UserKnownHostsFile": _quoted(known_hosts),
        "HostKeyAlias": "container",
        "StrictHostKeyChecking": "yes",
    }
    destination = ssh_arguments(f"{login['user']}@{login['host']}:{login['port']}", Path(os.devnull))
    return [*program, *(f"-o{key}={value}" for key, value in settings.items()), *destination]


def _quoted(path: object) -> str:
    return '"{}"'.format(str(path).replace("%", "%%").replace('"', '\\"'))
