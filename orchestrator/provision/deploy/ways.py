"""Proves each link with a real fetch. Where one fails, finds another way: an address, or a relay."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from urllib.parse import urlsplit

from agent_node.cluster import ORIGIN
from agent_node.serving.peers import link_allowance
from agent_node.settings import AgentSettings
from orchestrator.config.links import BROKER_NAME, ORIGIN_NAME
from orchestrator.network.proof import LinkProof
from orchestrator.provision.deploy import endpoints
from orchestrator.provision.deploy.wiring import Wiring
from orchestrator.provision.kinds import kind_of
from orchestrator.provision.on_node.links import Fetch, Fetched, fetch_all
from orchestrator.provision.state import OWN_AGENT, RELAYED

PATIENCE_SECONDS = 3.5
Link = tuple[str, str]  # the node that fetches, and its source


@dataclass
class Ways:
    wiring: Wiring
    sources: dict[str, list[str]]  # the peers that each node may fetch from
    running: dict[str, AgentSettings]  # the agents' settings, which `apply` keeps up to date
    apply: Callable[[], None]  # makes a change to the nodes' ways take effect

    def __post_init__(self) -> None:
        self._roll, self._inventory = self.wiring.roll, self.wiring.inventory
        self._nodes = self._roll.nodes
        self.unreached: dict[str, str] = {}  # the boards that this machine cannot connect to, with the cause

    def prove(self) -> list[LinkProof]:
        self._reach_from_here()
        found = self._fetch_as_set(self._links())
        doubtful = [link for link in found if found[link].failure or self._is_relayed(link)]
        found |= self._try(self._find_direct_ways(doubtful))
        causes = {link: fetched for link, fetched in found.items() if fetched.failure}
        for next_way in self._over_ipv6, self._through_a_relay:
            broken = [link for link in causes if found[link].failure and self._runs(link)]
            found |= self._try({link: way for link in broken if (way := next_way(link))})
        broken = [link for link in causes if found[link].failure]
        self._set(dict.fromkeys(broken))
        found |= {link: causes[link] for link in broken}
        proofs = [
            LinkProof(*link, self._as_set(link).host, self._is_relayed(link), *fetched)
            for link, fetched in found.items()
            if self._runs(link)
        ]
        return proofs + self._unproven_tunnels()

    def _links(self) -> list[Link]:
        origin = [] if self._inventory.origin.url else [ORIGIN_NAME]
        links = [(name, source) for name in self.running for source in [*self.sources[name], *origin]]
        return [link for link in links if self._runs(link) and not self._is_cut_as_asked(link)]

    def _runs(self, link: Link) -> bool:
        return all(end in self.running or end == ORIGIN_NAME for end in link)

    def _is_cut_as_asked(self, link: Link) -> bool:
        return 1 in (self._inventory.link(*link).loss, self._inventory.link(*link[::-1]).loss)

    def _is_relayed(self, link: Link) -> bool:
        name, source = link
        if name in self.wiring.boards:
            return source in self.wiring.endpoints[name].tunnelled
        return source in self._nodes and OWN_AGENT in self._nodes[source].tunnel_ports

    def _unproven_tunnels(self) -> list[LinkProof]:
        """The broker, which the agent itself has reached, and an origin of the user's own."""
        services = [BROKER_NAME, *([ORIGIN_NAME] if self._inventory.origin.url else [])]
        links = [(name, service) for name in self.running for service in services]
        return [LinkProof(*link, "localhost", relayed=True) for link in links if self._is_relayed(link)]

    # Choosing.

    def _reach_from_here(self) -> None:
        """A relay needs this machine to reach the far end. Where a firewall forbids that, SSH does it."""
        boards = [self._nodes[name] for name in self.wiring.boards if name in self.running]
        near = [node for node in boards if node.is_closed or OWN_AGENT not in node.tunnel_ports]
        direct = [Fetch(node.name, str(node.address), node.port or 0, PATIENCE_SECONDS) for node in near]
        closed = {}
        for node, fetched in zip(near, fetch_all(direct, self._roll.state.token), strict=True):
            closed[node.name] = fetched.failure is not None
        self._set_closed(closed)
        far = [node for node in boards if OWN_AGENT in node.tunnel_ports and node.reached_at]
        waits = PATIENCE_SECONDS, endpoints.TUNNEL_SECONDS
        tunnelled = [Fetch(node.name, *node.reached_at, *waits) for node in far if node.reached_at]
        for node, fetched in zip(far, fetch_all(tunnelled, self._roll.state.token), strict=True):
            if fetched.failure:
                self.unreached[node.name] = fetched.failure
        self._set_closed(dict.fromkeys(self.unreached, False))

    def _set_closed(self, closed: dict[str, bool]) -> None:
        roll = self._roll
        changed = [self._nodes[name] for name in closed if self._nodes[name].is_closed != closed[name]]
        for node in changed:
            node.is_closed, written = closed[node.name], self._inventory.nodes[node.name]
            kind_of(node).locate(node, written, roll.surveys[node.name], roll.access, roll.state)
        if changed:
            self.apply()

    def _find_direct_ways(self, links: list[Link]) -> dict[Link, str | None]:
        """For each link, the first way without a relay that works as its source listens now."""
        tries = [
            (link, self._as_set(link)._replace(host=host, port=port, opening=0))
            for link in links
            if self._runs(link)
            for host, port in self._direct_places(link)
        ]
        tries = [(link, fetch) for link, fetch in tries if fetch != self._as_set(link)]
        working = [(link, fetch) for link, fetch, fetched in self._fetch(tries) if not fetched.failure]
        return {
            link: fetch.host if link[1] in self.wiring.boards else None for link, fetch in reversed(working)
        }

    def _direct_places(self, link: Link) -> list[tuple[str, int]]:
        name, source = link
        if source not in self.wiring.boards:
            return self.wiring.endpoints[name].without_tunnel(source)
        heard = [
            each for each in self._addresses(link) if ":" not in each or self.wiring.listens_on_ipv6(source)
        ]
        return [(address, self._nodes[source].port or 0) for address in heard]

    def _addresses(self, link: Link) -> list[str]:
        name, source = link
        if name not in self.wiring.boards or source not in self.wiring.boards:
            return []
        if given := self._inventory.nodes[source].address:
            return [given]
        # Docker's bridge, and a Jetson's USB network, have the same address on every board.
        own = self._roll.surveys[name].addresses
        return [address for address in self._roll.surveys[source].addresses if address not in own]

    def _over_ipv6(self, link: Link) -> str | None:
        has_it = any(":" in address for address in self._roll.surveys[link[0]].addresses)
        untried = has_it and not self.wiring.listens_on_ipv6(link[1])
        return next((address for address in self._addresses(link) if ":" in address and untried), None)

    def _through_a_relay(self, link: Link) -> str | None:
        name, source = link
        is_possible = name in self.wiring.boards and source not in self.unreached
        return RELAYED if is_possible and not self._is_relayed(link) else None

    def _way(self, link: Link) -> str | None:
        return self._nodes[link[0]].ways.get(link[1])

    def _try(self, ways: Mapping[Link, str | None]) -> dict[Link, Fetched]:
        self._set(ways)
        return self._fetch_as_set(ways)

    def _set(self, ways: Mapping[Link, str | None]) -> None:
        before = [self._way(link) for link in ways]
        for (name, source), way in ways.items():
            self._nodes[name].ways.pop(source, None)
            if way and not (source in self._nodes and way == self._nodes[source].address):
                self._nodes[name].ways[source] = way
        if before != [self._way(link) for link in ways]:
            self.apply()

    # Fetching.

    def _as_set(self, link: Link) -> Fetch:
        name, source = link
        settings = self.running[name]
        index = ORIGIN if source == ORIGIN_NAME else settings.cluster.names.index(source)
        url = urlsplit(settings.origin_url if index == ORIGIN else settings.peer_urls[index])
        patience = PATIENCE_SECONDS + link_allowance(settings, index)
        opening = endpoints.TUNNEL_SECONDS if self._is_relayed(link) else 0
        return Fetch(source, str(url.hostname), url.port or 80, patience, opening)

    def _fetch_as_set(self, links: Iterable[Link]) -> dict[Link, Fetched]:
        tries = [(link, self._as_set(link)) for link in links if self._runs(link)]
        return {link: fetched for link, _, fetched in self._fetch(tries)}

    def _fetch(self, tries: list[tuple[Link, Fetch]]) -> list[tuple[Link, Fetch, Fetched]]:
        by_node: dict[str, list[tuple[Link, Fetch]]] = {}
        for link, fetch in tries:
            by_node.setdefault(link[0], []).append((link, fetch))

        def fetch_there(name: str) -> list[Fetched]:
            fetches = [fetch for _, fetch in by_node[name]]
            return self._roll.access.tool(self._nodes[name]).call(fetch_all, fetches, self._roll.state.token)

        found = self._roll.report.on_each(by_node, fetch_there)
        for name in by_node.keys() - found:
            del self.running[name]
        return [(*tried, fetched) for n in found for tried, fetched in zip(by_node[n], found[n], strict=True)]
