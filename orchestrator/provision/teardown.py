"""Takes a testbed down from its recorded state alone: the inventory may have changed, or be gone."""

import shutil

from orchestrator.network.boards import unshape_listed
from orchestrator.network.testbed_network import is_up
from orchestrator.network.testbed_network import take_down as take_network_down
from orchestrator.provision.access import Access
from orchestrator.provision.deploy.endpoints import tunnel_name
from orchestrator.provision.parallel import on_each
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.shell import NodeError, Result
from orchestrator.provision.state import State


def network_is_up(state: State) -> bool:
    return state.network is not None and is_up(state.network_folder)


def retire(state: State, access: Access, places: list[str], purge: bool) -> dict[str, str]:
    """Stop these nodes' agents. Returns those that may still run, with the cause; they stay on record."""

    def stop(place: str) -> None:
        node = state.nodes[place]
        if node.kind != "container":  # its agent ends with it
            access.tool(node).call(
                "agent.take_down", timeout=180, folder=node.home, testbed=state.id, purge=purge
            )

    stopped, causes = on_each(places, stop)
    for place in places:
        Daemons(state).remove(tunnel_name(state.nodes[place]))
    for place in stopped:
        state.nodes[place].active = False
        if purge or state.nodes[place].kind == "container":
            del state.nodes[place]
    return {state.nodes[place].name: cause for place, cause in causes.items()}


def take_down(state: State, access: Access, purge: bool) -> dict[str, str]:
    """Returns the nodes that could not be reached, with the cause."""

    def execute(name: str, command: str, *, stdin: bytes = b"", timeout: float = 60) -> Result:
        if name not in state.active_nodes():
            raise NodeError("not deployed")
        return access.shell(state.active_nodes()[name]).run(command, [stdin], timeout)

    unshape_listed(state.network_folder, execute)
    causes = retire(
        state, access, [place for place, node in state.nodes.items() if node.active or purge], purge
    )
    for name in list(state.daemons):
        Daemons(state).remove(name)
    take_network_down(state.network_folder)
    shutil.rmtree(state.generated_folder, ignore_errors=True)
    state.up, state.kept, state.network = False, False, None
    if purge and not causes:
        shutil.rmtree(state.folder)
    else:
        state.save()
    return causes
