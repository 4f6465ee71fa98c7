"""One deploy: survey the nodes, start the services, then plan and apply on each node."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from agent_node.settings import AgentSettings
from orchestrator.config.inventory import Inventory
from orchestrator.errors import RunError
from orchestrator.network.placement import Placement, placed
from orchestrator.network.testbed_network import TestbedNetwork
from orchestrator.provision.access import Access
from orchestrator.provision.deploy.endpoints import Endpoints, own_addresses
from orchestrator.provision.deploy.enrolment import Leased, connect_container, draft_node, enrol
from orchestrator.provision.deploy.installer import Installer, Job, NodeReport
from orchestrator.provision.deploy.plan import plan
from orchestrator.provision.deploy.upload import upload
from orchestrator.provision.leases import Leases
from orchestrator.provision.node_kind import NodeKind
from orchestrator.provision.on_node.survey import Survey
from orchestrator.provision.packages.supplies import Supplies
from orchestrator.provision.parallel import Value, by_cause, on_each
from orchestrator.provision.services.broker import OwnBroker, PrivateBroker
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.services.origin import ensure_origin
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import LOOPBACK, SERVICES, State, digest, http_url
from orchestrator.provision.teardown import network_is_up, retire


@dataclass
class DeployReport:
    nodes: dict[str, NodeReport]
    services: dict[str, bool] = field(default_factory=dict)  # whether each was changed

    @property
    def failures(self) -> dict[str, str]:
        return {name: report.error for name, report in self.nodes.items() if report.error}


@dataclass
class Deployment:
    inventory: Inventory
    kinds: dict[str, NodeKind]  # by node
    state: State
    access: Access
    network: TestbedNetwork
    broker: PrivateBroker | OwnBroker
    notice: Callable[[str], None]
    dry_run: bool = False
    leases: Leases | None = None

    def __post_init__(self) -> None:
        drafts = [
            draft_node(name, written, self.kinds[name], self.state)
            for name, written in self.inventory.nodes.items()
        ]
        self._places = {node.name: place for place, node in drafts}
        self._nodes = {node.name: node for _, node in drafts}
        self._report = DeployReport({name: NodeReport() for name in self._nodes})
        self._daemons = Daemons(self.state)
        self._supplies = Supplies(self.notice, download=not self.dry_run)
        self._installer = Installer()
        self._cluster = self.inventory.cluster()
        self._is_private = isinstance(self.broker, PrivateBroker)
        self._boards = placed(self.network.placements, Placement.REMOTE)
        self.surveys: dict[str, Survey] = {}

    def run(self) -> DeployReport:
        self._survey(self._boards)  # first: if one is leased, a campaign starts nothing
        self._retire_others()
        containers = self._bring_network_up()
        self._survey([*containers, *placed(self.network.placements, Placement.LOOPBACK)])
        if self.surveys or self.dry_run:
            self._start_services()
        endpoints = self._on_each(self.surveys, self._find_endpoints)
        settings = self._connect(endpoints)
        self._save()
        self._on_each(settings, lambda name: self._provision(name, settings[name], endpoints[name]))
        return self._report

    def _save(self) -> None:
        if not self.dry_run:
            self.state.save()

    def _on_each(self, names: Iterable[str], work: Callable[[str], Value]) -> dict[str, Value]:
        results, causes = on_each(names, work)
        for name, cause in causes.items():
            self._report.nodes[name].error = cause
        return results

    def _survey(self, names: list[str]) -> None:
        leased: dict[str, str] = {}

        def survey(name: str) -> Survey:
            node = self._nodes[name]
            if self.leases and self.kinds[name].is_shared:
                self.leases.take(node)
            try:
                return enrol(node, self.inventory.nodes[name], self.state, self.access, self.dry_run)
            except Leased as error:
                leased[name] = str(error)
                raise

        surveys = self._on_each(names, survey)
        if self.leases and leased:
            raise RunError(f"another campaign has these nodes:\n{by_cause(leased)}")
        self.surveys |= surveys
        self.state.nodes |= {self._places[name]: self._nodes[name] for name in surveys}
        self._save()

    def _retire_others(self) -> None:
        """Nodes that have left the inventory, or moved to another host."""
        wanted = set(self._places.values())
        gone = [place for place, node in self.state.nodes.items() if node.active and place not in wanted]
        for place in gone:
            self._report.services[f"former node {self.state.nodes[place].name}"] = True
        if gone and not self.dry_run and (causes := retire(self.state, self.access, gone, purge=False)):
            self.notice(f"warning: these nodes have left the inventory, but still run:\n{by_cause(causes)}")

    def _bring_network_up(self) -> list[str]:
        """The containers that can now be surveyed."""
        containers = self.network.containers
        if not (containers or self.state.network or any(n.shape for n in self.inventory.nodes.values())):
            return []
        shapes = [(n.cpus, n.memory, n.root, n.position, n.shape) for n in self.inventory.nodes.values()]
        fingerprint = digest(self._places, shapes, self.inventory.links.model_dump())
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

    def _start_services(self) -> None:
        state, services, network = self.state, self._report.services, self.network
        has_hub = bool(network.containers) and network_is_up(state)
        boards = [self.surveys[name] for name in self._boards if name in self.surveys]
        if boards and not (state.certified and all(board.is_connected for board in boards)):
            state.certified = sorted({*state.certified, *own_addresses(), LOOPBACK})
        self._control_address = network.control_address if has_hub else None
        tls_addresses = state.certified if self._boards else []
        services["broker"] = self.broker.ensure(self._control_address, tls_addresses, self.dry_run)
        if self.inventory.origin.url is None:
            host = network.address("origin") if has_hub else self._listen_host(Placement.LOOPBACK)
            folder = self.inventory.origin.folder or state.generated_folder
            prefix, code = network.origin_prefix if has_hub else [], self._supplies.agent.name
            services["origin"] = ensure_origin(state, folder, host, prefix, code, self.dry_run)
        elif not self.dry_run:
            self._daemons.remove("origin")
        for name in SERVICES:
            if services.get(name) and not self.dry_run:
                self._daemons.wait(name)

    def _listen_host(self, placement: Placement) -> str:
        return LOOPBACK if placement is Placement.LOOPBACK and not self._boards else "0.0.0.0"

    def _origin_place(self) -> tuple[str, int]:
        origin = self.state.daemons.get("origin")
        return origin.listens_at if origin and origin.listens_at else (LOOPBACK, 0)

    def _find_endpoints(self, name: str) -> Endpoints:
        network = None if self.dry_run else self.network
        endpoints = Endpoints(self._nodes[name], self.surveys[name], self.state, self.access, network)
        if name in self._boards and self._is_private:
            broker = self.broker.access(name, tls=True)
            endpoints.find_this_machine(broker.port, broker.ca_certificate)
        elif name in self._boards:
            host, port = self._origin_place()
            endpoints.find_this_machine(port if host == LOOPBACK else None, None)
        return endpoints

    def _connect(self, endpoints: dict[str, Endpoints]) -> dict[str, AgentSettings]:
        """Starts relays and tunnels, and so runs in this thread: none can start after an interruption."""
        settings = {}
        for name, own in endpoints.items():
            try:
                found, wanted = self._settings(name, own), own.tunnel()
            except NodeError as error:
                self._report.nodes[name].error = str(error)
                continue
            settings[name], tunnel = found, self._nodes[name].tunnel_name
            if wanted and not self._daemons.is_current(tunnel, wanted):
                self._report.nodes[name].steps.append("open an SSH tunnel")
                if not self.dry_run:
                    self._daemons.start(tunnel, wanted)
            elif not (wanted or self.dry_run):
                self._daemons.remove(tunnel)
        return settings

    def _settings(self, name: str, endpoints: Endpoints) -> AgentSettings:
        node, url = self._nodes[name], self.inventory.origin.url
        placement = self.kinds[name].placement
        broker = self.broker.access(name, tls=placement is Placement.REMOTE)
        if self._is_private and placement is Placement.EMULATED:
            broker = replace(broker, host=str(self._control_address))
        origin = (
            endpoints.own_origin(url)
            if url
            else http_url(*endpoints.to("origin", *self._origin_place(), ours=True))
        )
        return AgentSettings(
            index=self._cluster.names.index(name),
            cluster=self._cluster,
            listen_host=self._listen_host(placement),
            port=node.port or 0,
            peer_urls=[endpoints.peer_url(self.state.nodes.get(place)) for place in self._places.values()],
            origin_url=origin,
            broker=endpoints.broker(broker, ours=self._is_private),
            token=self.state.token,
            folder=f"{self.surveys[name].home}/data",
            origin_is_ours=url is None,
            use_onnxruntime=self.inventory.nodes[name].onnxruntime,
        )

    def _provision(self, name: str, settings: AgentSettings, endpoints: Endpoints) -> None:
        node, survey, report = self._nodes[name], self.surveys[name], self._report.nodes[name]
        written, kind = self.inventory.nodes[name], self.kinds[name]
        supply = self._supplies.for_node(
            written, survey.facts, has_libraries=kind.uses_this_python, stands_in=kind.name != written.kind
        )
        job = Job(node, written, self.access.tool(node), survey, supply, settings)
        planned = plan(survey, job.release())
        report.steps += planned.steps()
        report.url = node.url if survey.pid else None
        if self.dry_run:
            return
        if name in self._boards and planned.push:  # minutes, on a slow network
            self.notice(f"{name}: {', '.join(planned.steps())}")
        in_doubt = name in self._boards or not self._is_private
        if in_doubt and (report.steps or not survey.is_connected):
            endpoints.check_broker(settings.broker)
        upload([each for each in supply.bundles if each.name in planned.push], node, job.tool, self.notice)
        self._installer.apply(job, planned, report)
        report.url = node.url
        report.warnings += endpoints.doubts()
