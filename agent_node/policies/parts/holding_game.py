"""Who holds one object: the stage game of `dmre` and `deepdmre`. Equation numbers are the DMRE paper's.

A joint action is a set of nodes, one bit for each.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Sequence

import numpy as np

from agent_node.cluster import ORIGIN, Cluster

REWARD_SCALE = 4.0  # a cost of this many shadow prices lowers the reward by a factor e
WORTH_RANGE = (-8.0, 3.0)  # log2 of popularity over shadow price. Beyond these no decision changes
REMEMBERED = 4096  # results that are kept, of each kind: a few joint actions come up again and again


def bit_rows(sets: Sequence[int], nodes: int) -> np.ndarray:
    """[set, node]: 1 for a member."""
    width = (nodes + 7) // 8
    packed = np.frombuffer(b"".join([members.to_bytes(width, "little") for members in sets]), np.uint8)
    return np.unpackbits(packed.reshape(-1, width), 1, nodes, "little").astype(np.float32)


def sets_of(rows: np.ndarray) -> list[int]:
    """The inverse of `bit_rows`, for rows of booleans."""
    packed = np.packbits(rows, 1, "little")
    if packed.shape[1] == 1:
        return packed[:, 0].tolist()
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def wishes_of(gains: np.ndarray) -> list[tuple[int, int]]:
    """For each object, the nodes that would hold it if no neighbour did, and those that would if one did.

    `gains[object, node, covered]` is Q of holding less Q of not holding.
    """
    return list(zip(sets_of(gains[:, :, 0] > 0), sets_of(gains[:, :, 1] > 0)))


class HoldingGame:
    def __init__(self, cluster: Cluster, system: bool) -> None:
        """With `system`, each node is rewarded for the cost of all (eq. 4), not for its own."""
        self.nodes = range(len(cluster))
        self._cluster = cluster
        self._system = system
        self._reach: dict[int, int] = {}  # a node's neighbours, once they are wanted
        # Costs count in eighths of the origin's, which makes the paper's neighbour cost 1.
        self._unit = max(cluster.links.cost.from_origin) / 8 or 1.0
        self.overheads = lru_cache(REMEMBERED // len(cluster) + 1)(self._overheads)
        self.saving = lru_cache(REMEMBERED)(self._saving)
        self.equilibrium = lru_cache(REMEMBERED)(self._equilibrium)

    def overhead(self, node: int, holders: int) -> float:
        """L of section III-B, less the radio link, which no action changes."""
        if holders >> node & 1:
            return 0.0
        source = next((n for n in self._cluster.neighbours[node] if holders >> n & 1), ORIGIN)
        return self._cluster.links.cost.between(node, source) / self._unit

    def _overheads(self, holders: int) -> list[float]:
        return [self.overhead(node, holders) for node in self.nodes]

    def _saving(self, node: int, holders: int) -> float:
        """What the copy at `node` takes off the overhead that its reward counts, for each unit of demand."""
        held, dropped = holders | 1 << node, holders & ~(1 << node)
        counted = self.nodes if self._system else [node]
        return sum(self.overhead(n, dropped) - self.overhead(n, held) for n in counted)

    def rewards(self, worths: np.ndarray, holders: Sequence[int]) -> np.ndarray:
        """exp(−ρ·L), [object, node], in units of the node's shadow price, which holding costs (C5)."""
        costs = bit_rows(holders, len(self.nodes)) + np.exp2(worths) * [self.overheads(h) for h in holders]
        if self._system:
            costs[:] = costs.mean(1, keepdims=True)
        return np.exp(costs / -REWARD_SCALE).astype(np.float32)

    def covered(self, node: int, holders: int) -> int:
        """1 if a neighbour of `node` is among the holders."""
        if node not in self._reach:
            self._reach[node] = sum(1 << other for other in self._cluster.neighbours[node])
        return 1 if holders & self._reach[node] else 0

    def _equilibrium(self, wishes: tuple[int, int], able: int, first: int) -> int:
        """Eq. 9 by iterated best response, for one entry of `wishes_of`.

        Only the nodes in `able` have the object at hand. Node `first` responds first.
        """
        players = [first] * (able >> first & 1) + [n for n in self.nodes if able >> n & 1 and n != first]
        holders = able
        for _ in range(2 * len(players)):  # a game with no pure equilibrium would cycle
            before = holders
            for node in players:
                holds = wishes[self.covered(node, holders)] >> node & 1
                holders = holders | 1 << node if holds else holders & ~(1 << node)
            if holders == before:
                break
        return holders
