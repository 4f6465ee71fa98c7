"""From an inventory's hops, and what events have done to them, to what the shapers are told."""

from functools import cached_property

from emulation.shaping import plan
from emulation.shaping.plan import ANY, LaneKey, Plan
from emulation.shaping.shape import CUT, Shape
from orchestrator.config.hops import DOWN, UP, Hop, access_hop, link_hops
from orchestrator.config.inventory import Inventory
from orchestrator.config.links import BROKER_NAME, ORIGIN_NAME
from orchestrator.network.placement import Placement, Placements, placed

SERVICES = (ORIGIN_NAME, BROKER_NAME)
ALL_PAIRS_UP_TO = 50  # nodes; in a larger testbed only neighbours get lanes of netem's


class LinkState:
    def __init__(
        self, inventory: Inventory, placements: Placements, series_start: float | None = None
    ) -> None:
        self.inventory, self.series_start = inventory, series_start
        self.partitioned: set[str] = set()
        self._containers = placed(placements, Placement.EMULATED)
        self._in_hub = [*self._containers, *placed(placements, Placement.REMOTE)]

    @property
    def has_series(self) -> bool:
        return bool(self.inventory.series_files())

    def hub_plan(self) -> Plan:
        inventory, topology = self.inventory, self.inventory.topology
        ends = dict.fromkeys([*self._in_hub, *SERVICES])
        listed = [way for pair in inventory.links.pairs for way in pair.directions()]
        listed += [(node, service) for node in self._containers for service in SERVICES]
        listed += [(target, end) for target in self.partitioned for end in ends if end != target]
        containers = set(self._containers)
        lanes: dict[LaneKey, Shape] = {
            (plan.OWN, *way): self._own(*way)
            for a, b in listed
            if a in ends and b in ends and {a, b} & containers
            for way in ((a, b), (b, a))
        }
        pattern = lanes[plan.OWN, ANY, ANY] = self._own(ANY, ANY)
        for way in ((ANY, ANY), (ORIGIN_NAME, ANY), (ANY, ORIGIN_NAME)):
            for hop in link_hops(inventory.links, *way, 0.0)[1:]:
                lanes[(plan.SHARED, *way)] = _shape(hop)._replace(longest_wait=hop.queue_seconds)
        for node in self._containers:
            if access := self.access(node):
                lanes[plan.UP, node, ANY], lanes[plan.DOWN, ANY, node] = access
        is_recorded = pattern.series and pattern.series.delays  # with the distance in it
        return Plan(
            lanes,
            {node: topology.position(node, inventory.nodes) for node in self._in_hub},
            0.0 if is_recorded else topology.added_rtt_per_km / 2,
            self._neighbours,
            self.series_start,
        )

    def access(self, node: str) -> tuple[Shape, Shape] | None:
        """Up, and down."""
        if access := self.inventory.nodes[node].access:
            up, down = (_shape(access_hop(self.inventory.links, node, access, way)) for way in (UP, DOWN))
            return up, down
        return None

    def on_a_board(self, sender: str, receiver: str) -> Shape:
        """A board cannot share a queue with other machines, so it has a shared link's rate to itself."""
        own, shared = self._own(sender, receiver), self._hops(sender, receiver)[1:]
        if own == CUT or not shared or (own.rate and own.rate <= (shared[0].rate or 0)):
            return own
        varying = own.series and own.series.without("rates")
        series = shared[0].series.beside(varying) if shared[0].series else varying
        return own._replace(rate=shared[0].rate, series=series)

    def unkept(self, shaped_boards: list[str]) -> list[str]:
        """What the inventory asks of boards, and no shaping can give."""
        links, boards = self.inventory.links, self._in_hub[len(self._containers) :]
        reasons = []
        is_split = {"origin": len(boards) + bool(self._containers) > 1, "peer": len(boards) > 1}
        for name in is_split if self._containers or shaped_boards else ():  # Else it describes the real link.
            if getattr(links, name).shared and is_split[name]:
                reasons.append(
                    f"links.{name} was not shared by {', '.join(boards)}: "
                    "a board can shape only its own traffic. Use --emulate, or give each node `access`"
                )
        plain = [board for board in boards if board not in shaped_boards]
        ways = [(board, other) for board in plain for other in (*SERVICES, *plain[:2]) if other != board]
        ways += [way for pair in links.pairs for way in pair.directions() if {*way} <= {*plain, *SERVICES}]
        varying = {
            end
            for a, b in ways
            if any(hop.series for way in ((a, b), (b, a)) for hop in self.inventory.hops(*way))
            for end in (a, b)
        }
        if stuck := [board for board in plain if board in varying]:
            reasons.append(
                f"the links of {', '.join(stuck)} did not follow their time series. Add `shape: true`"
            )
        return reasons

    @cached_property
    def _neighbours(self) -> dict[str, list[str]] | None:
        inventory, in_hub = self.inventory, set(self._in_hub)
        is_mesh = inventory.topology.kind == "mesh" and all(
            n.neighbours is None for n in inventory.nodes.values()
        )
        if len(in_hub) <= ALL_PAIRS_UP_TO or is_mesh:
            return None
        return {
            node: [each for each in inventory.neighbours(node) if each in in_hub] for node in self._in_hub
        }

    def _hops(self, sender: str, receiver: str) -> list[Hop]:
        inventory = self.inventory
        added_rtt = inventory.topology.added_rtt(sender, receiver, inventory.nodes)
        return link_hops(inventory.links, sender, receiver, added_rtt)

    def _own(self, sender: str, receiver: str) -> Shape:
        return CUT if {sender, receiver} & self.partitioned else _shape(self._hops(sender, receiver)[0])


def _shape(hop: Hop) -> Shape:
    return Shape(hop.delay, hop.jitter, hop.loss, hop.rate, series=hop.series)
