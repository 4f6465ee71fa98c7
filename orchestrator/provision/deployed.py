"""A testbed as it was deployed, whatever its inventory says now: for status, logs, ssh and down."""

import contextlib
from pathlib import Path
from typing import Any

from emulation.linux.files import tail
from orchestrator.errors import InputError, RunError, suggest
from orchestrator.provision import leases
from orchestrator.provision.access import Access, ssh_command
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.parallel import by_cause, on_each, uninterrupted
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import SERVICES, DeployedNode, State
from orchestrator.provision.teardown import network_is_up, take_down


class DeployedTestbed:
    def __init__(self, inventory_path: Path, emulate: bool) -> None:
        """An emulated deploy comes first, so that a forgotten --emulate contacts no board."""
        real, emulated = (State.of(inventory_path, flag) for flag in (False, True))
        has_boards = any(node.kind == "ssh" for node in real.nodes.values())
        only_emulated = emulated.folder.exists() and not real.folder.exists()
        self._state = emulated if emulated.up or only_emulated or (emulate and has_boards) else real
        self._path = inventory_path
        self._access = Access()
        self.hides_another = self._state is emulated and real.up and not emulate
        if not (inventory_path.is_file() or self._state.folder.exists()):
            raise InputError(
                f"{inventory_path}: no such file, and nothing was deployed from it. Check the path"
            )

    def __enter__(self) -> "DeployedTestbed":
        return self

    def __exit__(self, *_: object) -> None:
        self._access.close()

    def status(self) -> dict[str, Any]:
        state, nodes = self._state, self._state.active_nodes()
        found, causes = on_each(nodes, lambda name: self._node_status(nodes[name]))
        lost = {name: {"state": "unreachable", "error": cause} for name, cause in causes.items()}
        user = state.user()
        return {
            "deployed": state.up or bool(nodes),
            "mode": state.mode if state.up else None,
            "in_use_by": user.pid if user else None,
            "services": {
                name: "running" if daemon.is_alive() else "stopped"
                for name, daemon in state.daemons.items()
                if name in SERVICES
            },
            "nodes": {
                name: {"kind": node.kind, "url": node.url, **(found | lost)[name]}
                for name, node in nodes.items()
            },
        }

    def endpoints(self) -> tuple[dict[str, str], str]:
        """The agents' URLs by node, and the token."""
        nodes = self._state.active_nodes()
        if not network_is_up(self._state):
            nodes = {name: node for name, node in nodes.items() if node.kind != "container"}
        return {name: node.url for name, node in nodes.items() if node.url}, self._state.token

    def logs(self, name: str | None, lines: int) -> tuple[dict[str, str], dict[str, str]]:
        """The logs by node or service, and the causes where one could not be read."""
        daemons = Daemons(self._state)
        nodes = {node.name: node for node in self._state.nodes.values() if name or node.kind == "local"}
        nodes |= self._state.active_nodes()
        known = [*nodes, *(service for service in SERVICES if daemons.log(service).exists())]
        self._check_known(name, known)

        def read(source: str) -> str:
            if source in SERVICES:
                return tail(daemons.log(source), lines)
            return str(self._tool(nodes[source]).call("agent.log", folder=nodes[source].home, lines=lines))

        return on_each([name] if name else known, read)

    def shell_command(self, name: str | None, words: list[str]) -> list[str]:
        """The program that enters a node, or runs `words` there as ssh would."""
        nodes = self._state.active_nodes()
        self._check_known(name, list(nodes))
        if name is None and len(nodes) > 1:
            raise InputError(f"say which node. Choose from: {', '.join(nodes)}")
        node = nodes[name or next(iter(nodes))]
        if node.kind == "local":
            command = " ".join(words) or 'exec "${SHELL:-sh}"'
            return ["/bin/sh", "-c", f'cd "$1" && shift && {command}', "sh", node.home]
        self._check_running(node)
        return [*ssh_command(node, self._state.folder), *words]

    def down(self, purge: bool) -> bool:
        """Whether anything was on record."""
        state = self._state
        if not state.folder.exists():
            return False
        with uninterrupted(), state.in_use(), contextlib.closing(self._access):
            had_some = state.up or bool(state.active_nodes()) or purge
            causes = take_down(state, self._access, purge)
        if causes:
            raise RunError(f"all else is down; run this again when these nodes are back:\n{by_cause(causes)}")
        return had_some

    def _check_known(self, name: str | None, known: list[str]) -> None:
        if not known:
            raise RunError(f"{self._path} is not deployed. Run `orchestrator deploy` on it")
        if name is not None and name not in known:
            raise InputError(f"nothing named '{name}' is deployed from {self._path}. {suggest(name, known)}")

    def _check_running(self, node: DeployedNode) -> None:
        if node.kind == "container" and not network_is_up(self._state):  # its address may be anyone's now
            raise NodeError("its container is gone. Deploy again")

    def _tool(self, node: DeployedNode) -> NodeTool:
        self._check_running(node)
        return self._access.tool(node)

    def _node_status(self, node: DeployedNode) -> dict[str, Any]:
        survey = self._tool(node).call("survey.read", timeout=60, folder=node.home, port=None)
        health, lease = survey["health"] or {}, survey["lease"] if node.kind == "ssh" else None
        return {
            "state": "running" if health else "not answering" if survey["pid"] else "stopped",
            "pid": survey["pid"],
            **{
                key: health.get(key) for key in ("broker_connected", "used", "capacity", "objects", "release")
            },
            "provider": survey["release"]["trial"]["provider"] if survey["release"] else None,
            "autostart": survey["autostart"],
            "lease": leases.describe(lease) if lease else None,
        }
