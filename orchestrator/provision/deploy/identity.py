"""Which board is which. A `host` is only a way to a board: several may lead to one, and it may change."""

from agent_node.board import is_same
from orchestrator.config.inventory import Inventory
from orchestrator.provision.access import Access
from orchestrator.provision.on_node import survey
from orchestrator.provision.on_node.survey import Survey
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import DeployedNode, State


def sharing_a_board(surveys: dict[str, Survey], inventory: Inventory) -> list[list[str]]:
    """The nodes of each board. Those without a `port` come first, and of those one that already runs."""
    boards: dict[str, list[str]] = {}
    for name in sorted(surveys, key=lambda name: (bool(inventory.nodes[name].port), not surveys[name].pid)):
        boards.setdefault(surveys[name].loopback, []).append(name)
    return list(boards.values())


def listed_twice(boards: list[list[str]], inventory: Inventory) -> dict[str, str]:
    """The nodes to refuse, with the cause. A `port` of its own says that a node shares a board on purpose."""
    return {
        name: (
            f"it is the same board as {first} ({inventory.nodes[first].host}). Correct its `host`. To run "
            "two agents on one board on purpose, give this node a `port` of its own"
        )
        for first, *others in boards
        for name in others
        if not inventory.nodes[name].port
    }


def is_this_board(
    earlier: DeployedNode, node: DeployedNode, found: Survey, state: State, access: Access
) -> bool | None:
    """Whether `earlier` was deployed to the board that `node` leads to, and not to the original of its card.

    None if it may have been: nothing tells, and nothing responds at the earlier host.
    """
    if earlier.home_name not in found.homes:
        return False
    by_hardware = is_same(earlier.marks, found.marks)
    if by_hardware is not None:
        return by_hardware
    if earlier.loopback == found.loopback or earlier.host == node.host:
        return True
    try:
        there = access.tool(earlier).within(60).call(survey.read, earlier.home, state.id, None)
    except NodeError:
        return None
    return there.loopback == found.loopback or earlier.home_name not in there.homes


def stray_homes(found: Survey, owners: list[DeployedNode]) -> list[str]:
    """The testbed's homes on a board in which an agent lives, though they are none of its nodes'."""
    folder, own = found.home.rpartition("/")[0], {owner.home_name for owner in owners}
    return [f"{folder}/{name}" for name, is_live in found.homes.items() if is_live and name not in own]
