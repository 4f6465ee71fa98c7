"""The consistent-hash ring of the `hash` route."""

from __future__ import annotations

from bisect import bisect
from hashlib import blake2b
from typing import Mapping

from agent_node.object_keys import without_variant

# Enough points that shares are within a few percent of even.
POINTS_PER_NODE = 256


def stable_hash(text: str) -> int:
    """64 bits that are the same in every process and on every machine."""
    return int.from_bytes(blake2b(text.encode("utf-8", "surrogatepass"), digest_size=8).digest(), "big")


class Ring:
    def __init__(self, members: Mapping[int, str]) -> None:
        """`members` maps node indices to names. Points follow names, so other nodes' stay put."""
        points = sorted(
            (stable_hash(f"{name}#{point}"), index)
            for index, name in members.items()
            for point in range(POINTS_PER_NODE)
        )
        self._positions = [position for position, _ in points]
        self._owners = [index for _, index in points] + [points[0][1]]

    def owner(self, key: str) -> int:
        return self._owners[bisect(self._positions, stable_hash(without_variant(key)))]
