"""A testbed as a campaign uses it: bring it up, act on its nodes, take it down."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from agent_node.board import addresses
from agent_node.settings import BrokerAccess
from orchestrator.config.inventory import Inventory
from orchestrator.config.services import is_loopback
from orchestrator.errors import InputError, RunError
from orchestrator.network.proof import LinkProof
from orchestrator.network.testbed_network import TestbedNetwork
from orchestrator.provision import open_files
from orchestrator.provision.access import Access
from orchestrator.provision.deploy.deployment import Deployment
from orchestrator.provision.deploy.report import DeployReport
from orchestrator.provision.kinds import kinds_in, placements_in
from orchestrator.provision.leases import Leases
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.on_node import agent
from orchestrator.provision.on_node.survey import Survey
from orchestrator.provision.parallel import by_cause, interrupted_once, on_each, uninterrupted
from orchestrator.provision.services.broker import OwnBroker, PrivateBroker
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.setup_commands import run_commands
from orchestrator.provision.shell import NodeError, Result
from orchestrator.provision.state import SERVICES, DeployedNode, State
from orchestrator.provision.teardown import ends_with_the_network, network_is_up, take_down


class Testbed:
    __test__ = False  # for pytest, which goes by the name

    def __init__(
        self,
        inventory_path: Path,
        inventory: Inventory,
        *,
        emulate: bool = False,
        notice: Callable[[str], None] = lambda _: None,
        trust_new_hosts: bool = False,
        sources: dict[str, list[str]] | None = None,
    ) -> None:
        """`sources` are the peers that each node may fetch from; by default, its neighbours."""
        self._sources = sources or {name: inventory.neighbours(name) for name in inventory.nodes}
        self._kinds = kinds_in(inventory, emulate=emulate)
        modes = {kind.mode for kind in self._kinds.values()}
        self.inventory = inventory
        self.mode = modes.pop() if len(modes) == 1 else "mixed"
        self.report = DeployReport({})  # of its latest deploy
        self.surveys: dict[str, Survey] = {}
        # For a campaign that its nodes carry: it goes on though none of them can be deployed to just now.
        self.is_patient = False
        self._path = inventory_path
        self._emulate = any(map(self._stands_in, inventory.nodes))
        self._notice = notice
        self._trust_new = trust_new_hosts
        self._state = state = State.of(inventory_path, self._emulate)
        self._access = Access(trust_new=trust_new_hosts, notice=notice)
        self._leases: Leases | None = None
        self._shaping: str | None = None
        self._killed: set[str] = set()
        placements = placements_in(inventory, emulate=emulate)
        self.network = TestbedNetwork(inventory, state.network_folder, placements, self.execute)
        names, own = list(inventory.nodes), inventory.broker
        self._broker = (
            OwnBroker(state, names, own, str(inventory_path)) if own else PrivateBroker(state, names)
        )

    @property
    def unreachable(self) -> dict[str, str]:
        """The nodes that could not be deployed, with the cause."""
        return self.report.failures

    @property
    def links(self) -> list[LinkProof]:
        return self.report.links

    @property
    def taken_by_others(self) -> list[str]:
        """The boards whose lease has run out, and which another campaign has had since."""
        return sorted(self._leases.lost) if self._leases else []

    @property
    def broker(self) -> BrokerAccess:
        return self._broker.access()

    @property
    def token(self) -> str:
        return self._state.token

    @property
    def generated_folder(self) -> Path | None:
        origin = self.inventory.origin
        return None if origin.folder or origin.url else self._state.generated_folder

    def url(self, name: str) -> str:
        return str(self.node(name).url)

    def python(self, name: str) -> str:
        return self._kinds[name].python(self.inventory.nodes[name])

    def facts(self) -> dict[str, Any]:
        broker = "own" if self.inventory.broker else "private"
        facts: dict[str, Any] = {"mode": self.mode, "broker": broker, "shaping": self._shaping}
        facts["relayed_links"] = [link.as_json() for link in self.links if link.relayed]
        facts["broken_links"] = [link.as_json() for link in self.links if link.failure]
        nodes = {
            name: {
                "kind": self._kinds[name].name,
                **survey.facts._asdict(),
                **self.report.nodes[name].facts(),
            }
            for name, survey in self.surveys.items()
        }
        return {**facts, "nodes": nodes, "unreachable": self.unreachable}

    def plan(self) -> DeployReport:
        """What `deploy` would do. Changes nothing, here or on a node."""
        self._preflight()
        with contextlib.closing(Access(trust_new=self._trust_new, remember=False)) as access:
            return self._deployment(access, dry_run=True).run()

    def deploy(self) -> DeployReport:
        """Leaves everything running. Nodes that fail are in the report; the others are deployed."""
        self._preflight()
        with self._state.in_use():
            try:
                report = self._deploy(None)
            finally:
                self._reconnect()
            self._state.kept |= len(report.failures) < len(report.nodes)
            self._state.up = bool(self._state.active_nodes() or self._state.daemons or self._state.network)
            self._state.save()
            return report

    def down(self, purge: bool = False) -> None:
        with self._state.in_use(), uninterrupted():
            self.network.unshape_boards()
            causes = self._take_down(purge)
        if causes:
            raise RunError(f"these nodes may still be running:\n{by_cause(causes)}")

    @contextlib.contextmanager
    def running(self) -> Iterator["Testbed"]:
        """A testbed that `deploy` left running is left so; any other is taken down at the end."""
        self._preflight()
        with interrupted_once(), self._state.in_use():
            state = self._state
            # After a reboot of this machine, nothing of that deploy is left to keep.
            state.kept &= not state.daemons or any(each.is_of_this_boot() for each in state.daemons.values())
            leases = self._leases = Leases(self._access, state.id, self.inventory.name, self._notice)
            try:
                try:
                    self._announce(self._deploy(leases))
                    self.network.apply_links(self.inventory)
                except RunError as error:
                    if not self.is_patient:
                        raise
                    self._notice(f"warning: {error}")
                yield self
            finally:
                with uninterrupted():
                    self._leave(leases)

    @property
    def carried_campaign(self) -> Path | None:
        return self._state.carries

    def carry(self, results: Path | None, seconds: float) -> None:
        """Until this is called with None, the testbed stays up and leased when the orchestrator leaves."""
        assert self._leases
        self._leases.extend(seconds)
        if self._state.carries != (results and results.resolve()):
            self._state.carries = results and results.resolve()
            self._state.save()

    def deploy_again(self, shaped_as: Inventory) -> None:
        """Inside `running`."""
        for name, cause in self._deploy(self._leases).failures.items():
            self._notice(f"warning: {name}: {cause}")
        self.network.apply_links(shaped_as)

    @property
    def has_services(self) -> bool:
        return bool(self.surveys) or any(each.is_of_this_boot() for each in self._state.daemons.values())

    def new_addresses(self) -> list[str]:
        """This machine's, if a board knows it by one that it no longer has."""
        has_moved = any(node.has_lost_this_machine() for node in self._state.active_nodes().values())
        return addresses() if has_moved else []

    def revive_services(self) -> list[str]:
        """Starts the broker and the origin again if they have died, and returns which had."""
        daemons = {name: self._state.daemons.get(name) for name in SERVICES if name not in self._killed}
        dead = [
            name for name, each in daemons.items() if each and each.is_of_this_boot() and not each.is_alive()
        ]
        for name in dead:
            self.restart(name)
        return dead

    def execute(
        self, name: str, command: str, *, stdin: bytes = b"", timeout: float = 120, about: str = ""
    ) -> Result:
        with _naming(name):
            return self._access.shell(self.node(name)).run(command, [stdin] if stdin else [], timeout, about)

    def run_setup(self, commands: list[str], names: list[str] | None = None) -> None:
        def run(name: str) -> None:
            def skip(command: str) -> None:
                warning = (
                    f"skipped the setup command `{command}`, because the container does not have that program"
                )
                self.report.nodes[name].warnings.append(warning)
                self._notice(f"warning: {name}: {warning}")

            shell = self._access.shell(self.node(name))
            run_commands(shell, commands, skip if self._stands_in(name) else None)

        wanted = self.inventory.nodes if names is None else names
        _, causes = on_each(
            [name for name in wanted if name in self.surveys and name not in self.unreachable], run
        )
        if causes:
            raise RunError(f"setup failed:\n{by_cause(causes)}")

    def kill(self, target: str) -> None:
        if target in SERVICES:
            self._services(target).stop(target, kill=True)
        else:
            self._call(target, agent.kill)
        self._killed.add(target)

    def restart(self, target: str) -> None:
        if target in SERVICES:
            self._services(target).start(target)
            self._services(target).wait(target)
        else:
            self._call(target, agent.restart)
        self._killed.discard(target)

    def node(self, name: str) -> DeployedNode:
        node = self._state.active_nodes().get(name)
        if node is None:
            raise NodeError(f"not deployed: {self.unreachable.get(name, 'run `orchestrator deploy`')}")
        return node

    def tool(self, name: str) -> NodeTool:
        return self._access.tool(self.node(name))

    def has_node(self, name: str) -> bool:
        return name in self._state.active_nodes()

    def reach(self, name: str) -> tuple[NodeTool, str]:
        """With its home. It may have been taken down, or have left the inventory."""
        former = [node for node in list(self._state.nodes.values()) if node.name == name]
        node = former[-1] if former and not self.has_node(name) else self.node(name)
        if ends_with_the_network(node) and not network_is_up(self._state):  # its address may be anyone's now
            raise NodeError("its container is gone")
        return self._access.tool(node), node.home

    def _stands_in(self, name: str) -> bool:
        """Whether --emulate has put a container in the node's place."""
        return self._kinds[name].name != self.inventory.nodes[name].kind

    def _call(self, name: str, step: Callable[[str], None]) -> None:
        with _naming(name):
            self.tool(name).call(step, self.node(name).home)

    def _services(self, target: str) -> Daemons:
        if target not in self._state.daemons:
            raise RunError(
                f"Edgebed did not start the {target}, so it cannot stop it. Use a `partition` event instead"
            )
        return Daemons(self._state)

    def _preflight(self) -> None:
        places = {"origin.folder": self.inventory.origin.folder}
        places |= {f"nodes.{name}.wheels": node.wheels for name, node in self.inventory.nodes.items()}
        for key, folder in places.items():
            if folder and not folder.is_dir():
                raise InputError(f"{self._path}: {key}: {folder} is not a folder. Check the path")
        if not self._emulate and self.mode != "emulated" and State.of(self._path, emulated=True).up:
            raise InputError(
                f"{self._path} is running on containers. Add --emulate, or run `orchestrator down` first"
            )
        open_files.allow_for(len(self.inventory.nodes))
        self._broker.preflight()
        self.network.preflight()
        own = self.inventory.broker
        if own and not own.uses_tls and not is_loopback(own.host):
            self._notice(f"warning: with `tls: false`, passwords and messages go to {own.host} unencrypted")

    def _deployment(self, access: Access, **options: Any) -> Deployment:
        parts = self._state, access, self.network, self._broker, self._notice
        return Deployment(self.inventory, self._kinds, self._sources, *parts, **options)

    def _deploy(self, leases: Leases | None) -> DeployReport:
        self._state.up, self._state.mode = True, self.mode
        self._state.save()
        deployment = self._deployment(self._access, leases=leases)
        self.report, self.surveys = deployment.run(), deployment.surveys
        self._shaping = self.network.backend
        return self.report

    def _announce(self, report: DeployReport) -> None:
        if len(report.failures) == len(report.nodes):
            raise RunError(f"no node could be deployed:\n{by_cause(report.failures)}")
        for name, node in report.nodes.items():
            for note in node.notes:
                self._notice(f"{name}: {note}")
            for warning in [*node.warnings, *filter(None, [node.error])]:
                self._notice(f"warning: {name}: {warning}")

    def _reconnect(self) -> None:
        """Ends what interrupted threads are still doing on nodes."""
        self._access = self._access.reopened()

    def _take_down(self, purge: bool) -> dict[str, str]:
        causes = take_down(self._state, self._access, purge)
        self.network.down()
        self._reconnect()
        return causes

    def _leave(self, leases: Leases) -> None:
        self._reconnect()
        self.network.unshape_boards()
        if self._state.kept or self._state.carries:
            for target in sorted(self._killed, key=lambda target: target not in SERVICES):
                with contextlib.suppress(RunError):  # `status` shows it, and the next deploy mends it
                    self.restart(target)
        elif causes := self._take_down(purge=False):
            self._notice(
                "warning: these nodes may still be running. Run `orchestrator down` "
                f"later:\n{by_cause(causes)}"
            )
        if self._state.carries:
            leases.leave_in_force()
        else:
            leases.give_up(self._access)
        self._reconnect()


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except NodeError as error:
        raise NodeError(f"{name}: {error}") from None
