"""Where a node stands in the network. That is all that links need to know of its kind."""

from enum import Enum, auto


class Placement(Enum):
    EMULATED = auto()  # in a container on the emulator's router, which shapes its links
    REMOTE = auto()  # on a real network, where only the node itself can shape them
    LOOPBACK = auto()  # in this machine's own network, never shaped


Placements = dict[str, Placement]  # by node


def placed(placements: Placements, placement: Placement) -> list[str]:
    return [name for name, own in placements.items() if own is placement]
