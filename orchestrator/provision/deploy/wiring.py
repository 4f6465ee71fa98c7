"""Gives each agent its settings, and opens the relays and tunnels that they name."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from agent_node.settings import AgentSettings
from orchestrator.config.inventory import Inventory
from orchestrator.network.placement import Placement, placed
from orchestrator.network.testbed_network import TestbedNetwork
from orchestrator.provision.deploy.endpoints import Endpoints
from orchestrator.provision.deploy.roll_call import RollCall
from orchestrator.provision.services.broker import OwnBroker, PrivateBroker
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import LOOPBACK, RELAYED, http_url

OPEN_TUNNEL = "open an SSH tunnel"


def listen_host(network: TestbedNetwork, placement: Placement) -> str:
    has_boards = Placement.REMOTE in network.placements.values()
    return LOOPBACK if placement is Placement.LOOPBACK and not has_boards else "0.0.0.0"


@dataclass
class Wiring:
    inventory: Inventory
    roll: RollCall
    network: TestbedNetwork
    broker: PrivateBroker | OwnBroker
    control_address: str | None  # this machine, as containers reach it

    def __post_init__(self) -> None:
        self.boards = placed(self.network.placements, Placement.REMOTE)
        self._state, self._cluster = self.roll.state, self.inventory.cluster()
        self._is_private = isinstance(self.broker, PrivateBroker)
        self.endpoints = self.roll.report.on_each(self.roll.surveys, self._find_endpoints)

    def connect(self, names: Iterable[str]) -> dict[str, AgentSettings]:
        """Starts relays and tunnels, and so runs in this thread: none can start after an interruption."""
        settings, daemons, dry_run = {}, Daemons(self._state), self.roll.dry_run
        for name in names:
            own, report = self.endpoints[name], self.roll.report.nodes[name]
            own.tunnelled.clear()
            try:
                found, wanted = self._settings(name, own), own.tunnel()
            except NodeError as error:
                report.error = str(error)
                continue
            settings[name], tunnel = found, self.roll.nodes[name].tunnel_name
            if wanted and not daemons.is_current(tunnel, wanted):
                report.steps += [] if OPEN_TUNNEL in report.steps else [OPEN_TUNNEL]
                if not dry_run:
                    daemons.start(tunnel, wanted)
            elif not (wanted or dry_run):
                daemons.remove(tunnel)
        return settings

    def listens_on_ipv6(self, name: str) -> bool:
        """Only where it must: a board's IPv6 address is often open to the world."""
        nodes = self.roll.nodes
        used = [node.address if own == name else node.ways.get(name) for own, node in nodes.items()]
        return any(":" in address for address in used if address)

    def _origin_place(self) -> tuple[str, int]:
        origin = self._state.daemons.get("origin")
        return origin.listens_at if origin and origin.listens_at else (LOOPBACK, 0)

    def _find_endpoints(self, name: str) -> Endpoints:
        roll = self.roll
        network = None if roll.dry_run else self.network
        endpoints = Endpoints(roll.nodes[name], roll.surveys[name], self._state, roll.access, network)
        if name in self.boards and self._is_private:
            broker = self.broker.access(name, tls=True)
            endpoints.find_this_machine(broker.port, broker.ca_certificate)
        elif name in self.boards:
            host, port = self._origin_place()
            endpoints.find_this_machine(port if host == LOOPBACK else None, None)
        return endpoints

    def _settings(self, name: str, endpoints: Endpoints) -> AgentSettings:
        node, url = self.roll.nodes[name], self.inventory.origin.url
        placement = self.network.placements[name]
        broker = self.broker.access(name, tls=placement is Placement.REMOTE)
        if self._is_private and placement is Placement.EMULATED:
            broker = replace(broker, host=str(self.control_address))
        origin = (
            endpoints.own_origin(url)
            if url
            else http_url(*endpoints.to("origin", *self._origin_place(), ours=True))
        )
        peers = [self._state.nodes.get(place) for place in self.roll.places.values()]
        return AgentSettings(
            index=self._cluster.names.index(name),
            cluster=self._cluster,
            listen_host="::" if self.listens_on_ipv6(name) else listen_host(self.network, placement),
            port=node.port or 0,
            peer_urls=[endpoints.peer_url(peer) for peer in peers],
            origin_url=origin,
            broker=endpoints.broker(broker, ours=self._is_private),
            token=self._state.token,
            folder=f"{self.roll.surveys[name].home}/data",
            origin_is_ours=url is None,
            use_onnxruntime=self.inventory.nodes[name].onnxruntime,
            marks=node.marks,
            followed_peers=[n for n, peer in enumerate(self._cluster.names) if self._follows(name, peer)],
            ttl=self.inventory.origin.ttl,
            slice_size=self.inventory.origin.slice,
            all_methods=self.inventory.origin.methods == "all",
            ignored_query=list(self.inventory.origin.ignore_query),
        )

    def _follows(self, name: str, peer: str) -> bool:
        """Not where the user chose the address, nor over a shaped link: shaping goes by the address."""
        written = self.inventory.nodes
        if name == peer or name not in self.boards or peer not in self.boards:
            return False
        is_fixed = written[peer].address or written[peer].shape or written[name].shape
        return not is_fixed and self.roll.nodes[name].ways.get(peer) != RELAYED
