"""What this testbed cannot do. It is refused before anything is deployed."""

from orchestrator.config.events import Event
from orchestrator.errors import InputError
from orchestrator.network.testbed_network import TestbedNetwork
from orchestrator.runs.run import Run

# A run is told these, so a sweep over them needs no new deploy.
_PER_RUN_NODE_KEYS = {"cache", "neighbours", "position", "access"}


def refuse_what_cannot_run_live(runs: list[Run], network: TestbedNetwork) -> None:
    for run in runs:
        if _deployment(run) != _deployment(runs[0]):
            raise InputError(
                f"the sweep over {', '.join(run.point)} changes what is deployed. A live campaign can sweep "
                "only an inventory's caches, neighbours and links. Run one campaign for each value, or use "
                "`orchestrator simulate`"
            )
        for number, event in enumerate(run.playbook.events):
            if not _is_possible(event, network):
                raise InputError(
                    f"events[{number}]: `{event.action}: {event.target}` needs links that Edgebed shapes. "
                    "Add --emulate, give boards `shape: true`, or use `kill` and `restart`"
                )


def _is_possible(event: Event, network: TestbedNetwork) -> bool:
    if event.link:
        return network.can_change(event.link)
    return event.partition in (None, "trainer") or network.can_partition(event.target)


def _deployment(run: Run) -> object:
    inventory = run.inventory
    nodes = {name: node.model_dump(exclude=_PER_RUN_NODE_KEYS) for name, node in inventory.nodes.items()}
    return nodes, inventory.origin, inventory.broker
