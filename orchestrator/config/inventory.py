"""An inventory: where an experiment runs."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from agent_node.cluster import Cluster
from orchestrator.config.document import Document
from orchestrator.config.groups import spell_out
from orchestrator.config.hops import DOWN, UP, Hop, access_hop, end_to_end, link_hops
from orchestrator.config.influxdb import InfluxDb
from orchestrator.config.link_parameters import Access, SeriesFile
from orchestrator.config.link_tables import link_tables
from orchestrator.config.links import BROKER_NAME, ORIGIN_NAME, Link, Links, Pair
from orchestrator.config.nodes import Node, NodeKeys
from orchestrator.config.section import Mistake, Section
from orchestrator.config.services import Broker, Origin
from orchestrator.config.topology import Topology
from orchestrator.errors import suggest

SERVICE_NAMES = (ORIGIN_NAME, BROKER_NAME, "trainer")


class Inventory(Section):
    """The nodes of a testbed, and the network between them."""

    name: str = Field(
        min_length=1,
        description="Results and leases call the testbed by this name. By default, it is the file's name "
        "without its extension.",
    )
    defaults: NodeKeys = Field(
        NodeKeys(), description="These node keys apply to every node that does not set them itself."
    )
    nodes: dict[str, Node] = Field(
        min_length=1,
        description="This maps each node's name to its keys. Nodes are numbered in this order, which "
        "decides where a trace's clients go. No node may be called `origin`, `broker` or "
        "`trainer`.",
    )
    topology: Topology = Field(
        Topology(),
        description="The topology says which nodes are neighbours. By default, all nodes are neighbours of "
        "each other.",
    )
    links: Links = Field(
        Links(),
        description="This section gives the delay, loss, rate and cost of the links. By default, links have "
        "no added delay, no loss and no rate limit.",
    )
    origin: Origin = Field(
        Origin(),
        description="The origin is the server that has every object. By default, it serves files that are "
        "generated from the workload.",
    )
    broker: Broker | None = Field(
        None,
        description="This names an existing MQTT broker to use. By default, Edgebed starts a private "
        "Mosquitto broker.",
    )
    influxdb: InfluxDb | None = Field(
        None, description="Campaigns copy their metrics to this InfluxDB server while they run."
    )

    @classmethod
    def expand(cls, written: Any) -> Any:
        if not isinstance(written, dict) or not isinstance(written.get("nodes"), dict):
            return written
        defaults = written.get("defaults")
        if not isinstance(defaults, dict):
            return {**written, "nodes": spell_out(written["nodes"], {})}
        # Without its count, so that a resolved inventory is not multiplied when it is loaded again.
        return {
            **written,
            "defaults": {**defaults, "count": None},
            "nodes": spell_out(written["nodes"], defaults),
        }

    @model_validator(mode="after")
    def _names_are_known(self) -> "Inventory":
        for name, node in self.nodes.items():
            if name in SERVICE_NAMES:
                raise Mistake(f"'{name}' is the name of a service. Give the node another name", "nodes", name)
            for neighbour in node.neighbours or []:
                if neighbour not in self.nodes:
                    problem = f"no node is named '{neighbour}'. {suggest(neighbour, self.nodes)}"
                    raise Mistake(problem, "nodes", name, "neighbours")
        for number, pair in enumerate(self.links.pairs):
            if fault := self.problem_with(pair):
                raise Mistake(fault, "links", "pairs", number)
        return self

    @model_validator(mode="after")
    def _positions_are_known(self) -> "Inventory":
        if self.topology.uses_positions and not self.topology.scatter:
            for name, node in self.nodes.items():
                if node.position is None:
                    remedy = "Give it `position: [x, y]` in km, or add `scatter: 10` to the topology"
                    raise Mistake(f"this topology needs to know where '{name}' is. {remedy}", "topology")
        return self

    def problem_with(self, pair: Pair) -> str | None:
        """Why `pair` names no link of this inventory, if it does not."""
        if pair.access is not None and pair.access not in self.nodes:
            return f"no node is named '{pair.access}'. {suggest(pair.access, self.nodes)}"
        if pair.access is not None and not self.nodes[pair.access].access:
            return f"'{pair.access}' has no access link. Give it `access` in the inventory"
        if not pair.directions():
            return None
        known = [*self.nodes, ORIGIN_NAME, BROKER_NAME]
        ends = pair.directions()[0]
        for end in ends:
            if end not in known:
                return f"no node is named '{end}'. {suggest(end, known)}"
        return (
            None
            if any(end in self.nodes for end in ends)
            else "at least one end of a link must be a node. Name a node"
        )

    def link(self, sender: str, receiver: str) -> Link:
        """The link that carries bytes from `sender` to `receiver`; either may be the origin or the broker.

        It stands for all of their hops: the sum of the delays, the least rate, and the means of a series.
        """
        link = self.links.carrying(sender, receiver, self.topology.added_rtt(sender, receiver, self.nodes))
        if self.links.is_plain and not (self._access(sender) or self._access(receiver)):
            return link
        return Link.model_construct(cost=link.cost, **end_to_end(self.hops(sender, receiver)))

    def hops(self, sender: str, receiver: str) -> list[Hop]:
        """In order: access up, the pair's own hop (always there), a shared one, access down."""
        hops = link_hops(self.links, sender, receiver, self.topology.added_rtt(sender, receiver, self.nodes))
        if access := self._access(sender):
            hops.insert(0, access_hop(self.links, sender, access, UP))
        if access := self._access(receiver):
            hops.append(access_hop(self.links, receiver, access, DOWN))
        return hops

    def with_link(self, pair: Pair) -> "Inventory":
        """As it is after a `link` event."""
        return self.model_copy(update={"links": self.links.with_change(pair)})

    def series_files(self) -> list[SeriesFile]:
        """One for each way in which a file is read."""
        links: list[Link | Access] = [
            self.links.peer,
            self.links.origin,
            self.links.control,
            *self.links.pairs,
        ]
        both_ways = [*links, *(node.access for node in self.nodes.values() if node.access)]
        found = [each.series for link in both_ways for each in (link, link.up) if each and each.series]
        return list({each.steps: each for each in found}.values())

    def _access(self, end: str) -> Access | None:
        return self.nodes[end].access if end in self.nodes else None

    def neighbours(self, name: str) -> list[str]:
        names = list(self.nodes)
        return [names[other] for other in self._neighbours_of([name])[0]]

    def cluster(self) -> Cluster:
        cost, rtt, seconds_per_byte = link_tables(self)
        neighbours = self._neighbours_of(self.nodes)
        for node, sources in enumerate(neighbours):
            # In a mesh, links that are all alike spare a look at each pair.
            is_mesh = len(sources) == len(neighbours) - 1
            if not (is_mesh and len(cost.from_peers(node)) == len(rtt.from_peers(node)) == 1):
                sources.sort(key=lambda source: (cost.between(node, source), rtt.between(node, source)))
        capacities = [node.cache for node in self.nodes.values()]
        return Cluster(list(self.nodes), capacities, neighbours, cost, rtt, seconds_per_byte)

    def _neighbours_of(self, names: Iterable[str]) -> list[list[int]]:
        """As numbers, in inventory order. A node's own list stands above the topology."""
        numbers = {name: number for number, name in enumerate(self.nodes)}
        by_topology = self.topology.neighbours(self.nodes)
        return [
            by_topology(numbers[name])
            if (listed := self.nodes[name].neighbours) is None
            else sorted({numbers[other] for other in listed if other != name})
            for name in names
        ]


def read_inventory(path: Path) -> Document:
    document = Document.read(path)
    if document.data.get("name") is None:
        document.data["name"] = path.stem
    return document


def load_inventory(path: Path) -> Inventory:
    return read_inventory(path).validate(Inventory)
