"""The shells that one command has open. Closing them ends what is under way on the nodes."""

import threading
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.provision.shell import LocalShell, NodeError
from orchestrator.provision.ssh.absences import Absences
from orchestrator.provision.ssh.config import Hop, resolve

if TYPE_CHECKING:
    from orchestrator.provision.ssh.connections import Connections
    from orchestrator.provision.ssh.shell import SshShell


class Shells:
    """Safe to use from any thread."""

    def __init__(self, *, trust_new: bool = False, remember: bool = True) -> None:
        self.local = LocalShell()
        self._trust_new, self._remember = trust_new, remember
        self._lock = threading.Lock()
        self._connections: Connections | None = None
        self._hops: dict[tuple[str, Path | None], Hop] = {}
        self._absences = Absences()
        self._closed = False

    def ssh(self, hop: Hop) -> "SshShell":
        with self._lock:
            # paramiko is slow to import, and local nodes do without it.
            from orchestrator.provision.ssh.connections import Connections
            from orchestrator.provision.ssh.shell import SshShell

            if self._closed:
                raise NodeError("interrupted")
            if self._connections is None:
                self._connections = Connections(
                    trust_new=self._trust_new, remember=self._remember, absences=self._absences
                )
        return SshShell(self._connections, hop)

    def hop_to(self, host: str, ssh_config: Path | None) -> Hop:
        if (host, ssh_config) not in self._hops:
            self._hops[host, ssh_config] = resolve(host, ssh_config)
        return self._hops[host, ssh_config]

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self.local.close()
        if self._connections:
            self._connections.close()
