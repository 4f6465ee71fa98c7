"""Meets the inventory's nodes, and sees to it that each board has its own agent and no other."""

from dataclasses import dataclass

from orchestrator.config.inventory import Inventory
from orchestrator.errors import RunError
from orchestrator.provision.access import Access
from orchestrator.provision.deploy import identity
from orchestrator.provision.deploy.enrolment import Leased, draft_node, look_at, settle
from orchestrator.provision.deploy.report import DeployReport
from orchestrator.provision.leases import Leases
from orchestrator.provision.node_kind import NodeKind
from orchestrator.provision.on_node import agent
from orchestrator.provision.on_node.survey import Survey
from orchestrator.provision.parallel import by_cause
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.state import State


@dataclass
class RollCall:
    inventory: Inventory
    kinds: dict[str, NodeKind]  # by node
    state: State
    access: Access
    report: DeployReport
    dry_run: bool
    leases: Leases | None

    def __post_init__(self) -> None:
        drafts = [
            draft_node(name, written, self.kinds[name], self.state)
            for name, written in self.inventory.nodes.items()
        ]
        self.places = {node.name: place for place, node in drafts}
        self.nodes = {node.name: node for _, node in drafts}
        self.surveys: dict[str, Survey] = {}
        self.remarks: dict[str, list[str]] = {name: [] for name in self.nodes}  # warnings, by node

    def meet(self, names: list[str]) -> None:
        """Those that can be deployed to are then in `surveys`, and in the testbed's state."""
        found = self._survey(names)
        boards = identity.sharing_a_board(
            {n: found[n] for n in found if self.kinds[n].reboots}, self.inventory
        )
        for name, cause in identity.listed_twice(boards, self.inventory).items():
            self.report.nodes[name].error = cause
            self._forget(self.places[name])
            del found[name]
        mates = {name: [each for each in board if each in found] for board in boards for name in board}
        found |= self.report.on_each(mates.keys() & found, lambda name: self._recognise(name, found[name]))

        def enrol(name: str) -> Survey:
            survey = self._clear(name, found[name], mates[name]) if name in mates else found[name]
            settle(
                self.nodes[name], self.inventory.nodes[name], survey, self.state, self.access, self.dry_run
            )
            return survey

        enrolled = self.report.on_each([name for name in found if not self.report.nodes[name].error], enrol)
        self.surveys |= enrolled
        self.state.nodes |= {self.places[name]: self.nodes[name] for name in enrolled}

    def former_places(self) -> list[str]:
        """Of nodes that have left the inventory, or have another host now."""
        return [place for place in list(self.state.nodes) if place not in self.places.values()]

    def look_again(self, name: str) -> Survey:
        return look_at(self.nodes[name], self.inventory.nodes[name], self.state, self.access)

    def _survey(self, names: list[str]) -> dict[str, Survey]:
        leased: dict[str, str] = {}

        def survey(name: str) -> Survey:
            if self.leases and self.kinds[name].is_shared:
                self.leases.take(self.nodes[name])
            try:
                return self.look_again(name)
            except Leased as error:
                leased[name] = str(error)
                raise

        surveys = self.report.on_each(names, survey)
        if self.leases and leased:
            raise RunError(f"another campaign is using these nodes:\n{by_cause(leased)}")
        return surveys

    def _recognise(self, name: str, found: Survey) -> Survey:
        """A board that was deployed to under another host keeps its agent and its cache."""
        for place in self.former_places():
            node, earlier = self.nodes[name], self.state.nodes.get(place)
            if earlier is None:  # another node of this board was quicker
                continue
            is_it = identity.is_this_board(earlier, node, found, self.state, self.access)
            if is_it is False:
                continue
            if is_it is None:
                self.remarks[name].append(
                    f"is assumed to be the board that was {earlier.name} at {earlier.host}, because it has "
                    "that node's files and nothing responds at the old address"
                )
            if earlier.name == name and (earlier.home == node.home or node.home_name not in found.homes):
                own = {key: getattr(node, key) for key in ("python", "host", "ssh_config", "active")}
                self.nodes[name] = self.state.nodes[self.places[name]] = earlier.model_copy(update=own)
                self.state.nodes.pop(place)
                found = self.look_again(name)
            else:  # its home is a stray now, and is purged with this node's
                self.state.nodes.setdefault(self.places[name], node)
                self._forget(place)
        return found

    def _clear(self, name: str, found: Survey, mates: list[str]) -> Survey:
        if others := [mate for mate in mates if mate != name]:
            self.remarks[name].append(f"shares one board with {', '.join(others)}, so they slow each other")
        strays = identity.stray_homes(found, [self.nodes[mate] for mate in mates])
        if not strays:
            return found
        self.report.nodes[name].steps.append("stop an agent that is not this node's")
        if self.dry_run:
            return found
        for home in strays:
            self.access.tool(self.nodes[name]).call(agent.retire, home, False)
        if not others:  # the port that a stray has just left would else look taken for a minute
            self.nodes[name].port = self.nodes[name].port or self.kinds[name].first_port
        return self.look_again(name)

    def _forget(self, place: str) -> None:
        node = self.state.nodes.pop(place, None)
        if node and not self.dry_run:
            Daemons(self.state).remove(node.tunnel_name)
