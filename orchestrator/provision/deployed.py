"""A testbed as it was deployed, whatever its inventory says now: for status, logs, ssh, purge and down."""

import contextlib
import secrets
from pathlib import Path
from typing import Any

from emulation.linux.files import tail
from orchestrator.config.inventory import load_inventory
from orchestrator.errors import EdgebedError, InputError, RunError, suggest
from orchestrator.network.placement import Placement
from orchestrator.provision import leases
from orchestrator.provision.access import Access
from orchestrator.provision.deploy.identity import is_this_board
from orchestrator.provision.kinds import kind_of
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.on_node import agent, survey
from orchestrator.provision.parallel import by_cause, on_each, uninterrupted
from orchestrator.provision.purge_target import PurgeTarget
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.shell import NodeError, show_command
from orchestrator.provision.state import SERVICES, DeployedNode, State
from orchestrator.provision.teardown import ends_with_the_network, network_is_up, take_down

PURGE_SECONDS = 120  # for one round at one node; a slow card deletes a few thousand files a second


class DeployedTestbed:
    def __init__(self, inventory_path: Path, emulate: bool) -> None:
        """An emulated deploy comes first, so that a forgotten --emulate contacts no board."""
        real, emulated = (State.of(inventory_path, flag) for flag in (False, True))
        has_boards = any(kind_of(node).placement is Placement.REMOTE for node in real.nodes.values())
        only_emulated = emulated.folder.exists() and not real.folder.exists()
        self._state = emulated if emulated.up or only_emulated or (emulate and has_boards) else real
        self._path = inventory_path
        self._access = Access()
        self.carried_campaign = self._state.carries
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
            nodes = {name: node for name, node in nodes.items() if not ends_with_the_network(node)}
        return {name: node.url for name, node in nodes.items() if node.url}, self._state.token

    def origin_url(self) -> str | None:
        try:
            return load_inventory(self._path).origin.url
        except EdgebedError:
            return None

    def purge(self, target: PurgeTarget) -> tuple[dict[str, int], dict[str, str]]:
        """The objects dropped at each node, and the causes of failure. See `agent_node.serving.purging`."""
        nodes = self._state.active_nodes()
        self._check_known(None, list(nodes))
        order = {target.kind: target.text, "id": secrets.token_hex(8)}
        dropped = dict.fromkeys(nodes, 0)

        def tell(name: str, withhold: int) -> None:
            tool = self._tool(nodes[name]).within(PURGE_SECONDS)
            dropped[name] += tool.call(agent.drop_objects, nodes[name].home, {**order, "withhold": withhold})

        told, causes = on_each(nodes, lambda name: tell(name, 2 * PURGE_SECONDS))
        return dropped, causes | on_each(told, lambda name: tell(name, 0))[1]

    def logs(self, name: str | None, lines: int) -> tuple[dict[str, str], dict[str, str]]:
        """The logs by node or service, and the causes where one could not be read."""
        daemons = Daemons(self._state)
        # A stopped node's log is read too, if it is asked for or lies on this machine.
        known_nodes = self._state.nodes.values()
        nodes = {n.name: n for n in known_nodes if name or kind_of(n).placement is Placement.LOOPBACK}
        nodes |= self._state.active_nodes()
        known = [*nodes, *(service for service in SERVICES if daemons.log(service).exists())]
        self._check_known(name, known)

        def read(source: str) -> str:
            if source in SERVICES:
                return tail(daemons.log(source), lines)
            return self._tool(nodes[source]).call(agent.log, nodes[source].home, lines)

        return on_each([name] if name else known, read)

    def shell_command(self, name: str | None, words: list[str]) -> list[str]:
        """The program that enters a node, or runs `words` there as ssh would."""
        nodes = self._state.active_nodes()
        self._check_known(name, list(nodes))
        if name is None and len(nodes) > 1:
            raise InputError(f"the testbed has several nodes, so name one. Choose from: {', '.join(nodes)}")
        node = nodes[name or next(iter(nodes))]
        self._check_running(node)
        program = kind_of(node).login_command(node, self._state.folder, words)
        show_command(node.name, " ".join(words) or "(a login shell)")
        return program

    def down(self, purge: bool) -> bool:
        """Whether anything was deployed."""
        state = self._state
        if not state.folder.exists():
            return False
        with uninterrupted(), state.in_use(), contextlib.closing(self._access):
            had_some = state.up or bool(state.active_nodes()) or purge
            self._follow_edited_hosts()
            causes = take_down(state, self._access, purge)
        if causes:
            raise RunError(
                "the testbed is down, except for these nodes. Run this command again when they are "
                f"reachable:\n{by_cause(causes)}"
            )
        return had_some

    def _follow_edited_hosts(self) -> None:
        """A board may have a new address, which the user has put in the inventory and not deployed to."""
        try:
            written = load_inventory(self._path).nodes
        except EdgebedError:
            return
        state = self._state
        edited = {
            place: node.model_copy(update={"host": now.host, "ssh_config": now.ssh_config})
            for place, node in state.nodes.items()
            if node.host and (now := written.get(node.name)) and now.host and now.host != node.host
        }

        def follow(place: str) -> None:
            node = edited[place]
            found = self._access.tool(node).within(60).call(survey.read, node.home, state.id, None)
            if is_this_board(state.nodes[place], node, found, state, self._access) is not False:
                state.nodes[place] = node

        on_each(edited, follow)

    def _check_known(self, name: str | None, known: list[str]) -> None:
        if not known:
            raise RunError(f"{self._path} is not deployed. Run `orchestrator deploy` on it")
        if name is not None and name not in known:
            raise InputError(f"nothing named '{name}' is deployed from {self._path}. {suggest(name, known)}")

    def _check_running(self, node: DeployedNode) -> None:
        if ends_with_the_network(node) and not network_is_up(self._state):  # its address may be anyone's now
            raise NodeError("its container is gone. Deploy again")

    def _tool(self, node: DeployedNode) -> NodeTool:
        self._check_running(node)
        return self._access.tool(node)

    def _node_status(self, node: DeployedNode) -> dict[str, Any]:
        found = self._tool(node).within(60).call(survey.read, node.home, self._state.id, None)
        health, trial = found.health, found.release.trial if found.release else None
        return {
            "state": "running" if health else "not answering" if found.pid else "stopped",
            "pid": found.pid,
            **(health._asdict() if health else dict.fromkeys(agent.Health._fields)),
            "provider": trial.provider if trial else None,
            "autostart": found.autostart,
            "lease": leases.describe(found.lease) if found.lease and kind_of(node).is_shared else None,
        }
