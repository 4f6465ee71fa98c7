"""One deploy: survey the nodes, start the services, plan and apply on each node, and prove the links."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

from agent_node.board import addresses
from agent_node.settings import AgentSettings
from orchestrator.config.inventory import Inventory
from orchestrator.network.placement import Placement, placed
from orchestrator.network.testbed_network import TestbedNetwork
from orchestrator.provision.access import Access
from orchestrator.provision.deploy.enrolment import connect_container
from orchestrator.provision.deploy.installer import Installer, Job, NodeReport
from orchestrator.provision.deploy.plan import plan
from orchestrator.provision.deploy.report import DeployReport, link_warnings, url_warnings
from orchestrator.provision.deploy.roll_call import RollCall
from orchestrator.provision.deploy.upload import upload
from orchestrator.provision.deploy.ways import Ways
from orchestrator.provision.deploy.wiring import Wiring, listen_host
from orchestrator.provision.leases import Leases
from orchestrator.provision.node_kind import NodeKind
from orchestrator.provision.packages.supplies import Supplies
from orchestrator.provision.parallel import by_cause
from orchestrator.provision.services.broker import OwnBroker, PrivateBroker
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.services.origin import ensure_origin
from orchestrator.provision.state import LOOPBACK, SERVICES, State, digest
from orchestrator.provision.teardown import network_is_up, retire

NODES_A_NOTICE = 25


@dataclass
class Deployment:
    inventory: Inventory
    kinds: dict[str, NodeKind]  # by node
    sources: dict[str, list[str]]  # the peers that each node may fetch from
    state: State
    access: Access
    network: TestbedNetwork
    broker: PrivateBroker | OwnBroker
    notice: Callable[[str], None]
    dry_run: bool = False
    leases: Leases | None = None

    def __post_init__(self) -> None:
        self._boards = placed(self.network.placements, Placement.REMOTE)
        hosted = frozenset(self.inventory.nodes).difference(self._boards)
        self._report = DeployReport({name: NodeReport() for name in self.inventory.nodes}, hosted=hosted)
        self._roll = RollCall(
            self.inventory, self.kinds, self.state, self.access, self._report, self.dry_run, self.leases
        )
        self._nodes, self.surveys = self._roll.nodes, self._roll.surveys
        self._daemons = Daemons(self.state)
        self._supplies = Supplies(self.notice, download=not self.dry_run)
        self._installer = Installer()
        self._running: dict[str, AgentSettings] = {}

    def run(self) -> DeployReport:
        self._meet(self._boards)  # first: if one is leased, a campaign starts nothing
        self._retire_others()
        containers = self._bring_network_up()
        self._meet([*containers, *placed(self.network.placements, Placement.LOOPBACK)])
        control_address = self._start_services() if self.surveys or self.dry_run else None
        self._wiring = Wiring(self.inventory, self._roll, self.network, self.broker, control_address)
        self._apply(list(self._wiring.endpoints))
        if not self.dry_run:
            self._prove_links()
        for name, report in self._report.nodes.items():
            report.warnings += self._roll.remarks[name]
        return self._report

    def _save(self) -> None:
        if not self.dry_run:
            self.state.save()

    def _meet(self, names: list[str]) -> None:
        self._roll.meet(names)
        self._save()

    def _retire_others(self) -> None:
        """Nodes that have left the inventory, or moved to another board."""
        gone = [place for place in self._roll.former_places() if self.state.nodes[place].active]
        for place in gone:
            self._report.services[f"former node {self.state.nodes[place].name}"] = True
        if gone and not self.dry_run and (causes := retire(self.state, self.access, gone)):
            self.notice(
                "warning: these nodes were removed from the inventory, but their agents are still "
                f"running:\n{by_cause(causes)}"
            )

    def _bring_network_up(self) -> list[str]:
        """The containers that can now be surveyed."""
        containers = self.network.containers
        if not (containers or self.state.network or any(n.shape for n in self.inventory.nodes.values())):
            return []
        shapes = [
            (n.cpus, n.memory, n.root, n.position, n.shape, n.access) for n in self.inventory.nodes.values()
        ]
        fingerprint = digest(self._roll.places, shapes, self.inventory.links.model_dump())
        changed = fingerprint != self.state.network
        if self.dry_run:
            self._report.services["network"] = changed or not network_is_up(self.state)
            running = [
                name for name in containers if self._nodes[name].container and network_is_up(self.state)
            ]
            for name in set(containers) - set(running):
                self._report.nodes[name].steps = ["start a container", "install and start the agent"]
            return running
        self.state.network = fingerprint
        self._save()
        self._report.services["network"] = self.network.up() or changed
        for name in containers:
            connect_container(self._nodes[name], self.network)
        return containers

    def _start_services(self) -> str | None:
        """Returns this machine's address as containers reach it."""
        state, services, network = self.state, self._report.services, self.network
        has_hub = bool(network.containers) and network_is_up(state)
        boards = [name for name in self._boards if name in self.surveys]
        connected = (
            self.surveys[n].is_connected and not self._nodes[n].has_lost_this_machine() for n in boards
        )
        if boards and not (state.certified and all(connected)):
            state.certified = sorted({*state.certified, *addresses(), LOOPBACK})
        control_address = network.control_address if has_hub else None
        tls_addresses = state.certified if self._boards else []
        services["broker"] = self.broker.ensure(control_address, tls_addresses, self.dry_run)
        if self.inventory.origin.url is None:
            host = network.address("origin") if has_hub else listen_host(network, Placement.LOOPBACK)
            folder = self.inventory.origin.folder or state.generated_folder
            prefix, code = network.origin_prefix if has_hub else [], self._supplies.agent.name
            services["origin"] = ensure_origin(state, folder, host, prefix, code, self.dry_run)
        elif not self.dry_run:
            self._daemons.remove("origin")
        for name in SERVICES:
            if services.get(name) and not self.dry_run:
                self._daemons.wait(name)
        return control_address

    def _apply(self, names: list[str]) -> None:
        """Bring these nodes to the settings that their endpoints now give."""
        settings = self._wiring.connect(names)
        self._save()
        changed = [name for name in settings if settings[name] != self._running.get(name)]
        finished = itertools.count(1)

        def provision(name: str) -> None:
            self._provision(name, settings[name])
            count = next(finished)
            if count % NODES_A_NOTICE == 0 and self._report.nodes[name].changed and not self.dry_run:
                self.notice(f"{count} of {len(changed)} nodes are deployed")

        self._report.on_each(changed, provision)
        self._running |= settings
        for name in self._report.failures:
            self._running.pop(name, None)

    def _prove_links(self) -> None:
        ways = Ways(self._wiring, self.sources, self._running, lambda: self._apply(list(self._running)))
        self._report.links = ways.prove()
        for name in self._running:
            node, report = self._nodes[name], self._report.nodes[name]
            report.url = node.url
            report.warnings += link_warnings(name, self._report.links)
            report.warnings += url_warnings(node, ways.unreached.get(name))

    def _provision(self, name: str, settings: AgentSettings) -> None:
        node, report = self._nodes[name], self._report.nodes[name]
        survey = self._roll.look_again(name) if name in self._running else self.surveys[name]
        written, kind = self.inventory.nodes[name], self.kinds[name]
        supply = self._supplies.for_node(
            written, survey.facts, has_libraries=kind.uses_this_python, stands_in=kind.name != written.kind
        )
        job = Job(node, written, self.access.tool(node), survey, supply, settings)
        planned = plan(survey, job.release())
        report.steps += [step for step in planned.steps() if step not in report.steps]
        report.url = node.url if survey.pid else None
        if self.dry_run:
            return
        if name in self._boards and planned.push:  # minutes, on a slow network
            self.notice(f"{name}: {', '.join(planned.steps())}")
        in_doubt = name in self._boards or isinstance(self.broker, OwnBroker)
        if in_doubt and (report.steps or not survey.is_connected):
            self._wiring.endpoints[name].check_broker(settings.broker)
        lacking = [each for each in supply.bundles if each.name in planned.push]
        upload(lacking, node, job.tool, self.notice, survey.release.bundles if survey.release else ())
        report.warnings, report.notes = [], []  # those of an earlier pass
        self._installer.apply(job, planned, report)
