"""Takes a testbed down from its stored state alone: the inventory may have changed, or be gone."""

import shutil

from orchestrator.network.boards import unshape_listed
from orchestrator.network.placement import Placement
from orchestrator.network.testbed_network import is_up
from orchestrator.network.testbed_network import take_down as take_network_down
from orchestrator.provision.access import Access
from orchestrator.provision.kinds import kind_of
from orchestrator.provision.on_node import agent
from orchestrator.provision.parallel import on_each
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.shell import NodeError, Result
from orchestrator.provision.state import DeployedNode, State


def network_is_up(state: State) -> bool:
    return state.network is not None and is_up(state.network_folder)


def ends_with_the_network(node: DeployedNode) -> bool:
    return kind_of(node).placement is Placement.EMULATED


def retire(
    state: State, access: Access, places: list[str], *, purge: bool = False, whole_boards: bool = False
) -> dict[str, str]:
    """Stop these nodes' agents. Returns those that may still run, with the cause; they stay listed."""

    def stop(place: str) -> None:
        node = state.nodes[place]
        if ends_with_the_network(node):
            return
        tool = access.tool(node)
        if whole_boards:
            tool.call(agent.take_down, node.home, state.id, purge)
        else:
            tool.call(agent.retire, node.home, purge)

    for place in places:  # first, or a tunnel that reconnects would write to a purged node
        Daemons(state).remove(state.nodes[place].tunnel_name)
    stopped, causes = on_each(places, stop)
    for place in stopped:
        state.nodes[place].active = False
        if purge or ends_with_the_network(state.nodes[place]):
            del state.nodes[place]
    return {state.nodes[place].name: cause for place, cause in causes.items()}


def take_down(state: State, access: Access, purge: bool) -> dict[str, str]:
    """Returns the nodes that could not be reached, with the cause."""

    def execute(name: str, command: str, *, stdin: bytes, timeout: float, about: str) -> Result:
        if name not in state.active_nodes():
            raise NodeError("not deployed")
        return access.shell(state.active_nodes()[name]).run(command, [stdin], timeout, about)

    unshape_listed(state.network_folder, execute)
    places = [place for place, node in state.nodes.items() if node.active or purge]
    causes = retire(state, access, places, purge=purge, whole_boards=True)
    for name in list(state.daemons):
        Daemons(state).remove(name)
    take_network_down(state.network_folder)
    shutil.rmtree(state.generated_folder, ignore_errors=True)
    state.up, state.kept, state.network, state.carries = False, False, None, None
    if purge and not causes:
        shutil.rmtree(state.folder)
    else:
        state.save()
    return causes
