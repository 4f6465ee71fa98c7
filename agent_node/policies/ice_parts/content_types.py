"""γ of ICE's eq. 10: the popularity with which an object of each type starts."""

from __future__ import annotations

import math
from fnmatch import fnmatchcase
from typing import Mapping

from agent_node.object_keys import path_of


class InitialPopularity:
    """A type is a pattern for paths, such as `*.mp4`, or a range of sizes in bytes, such as `>1e9`."""

    def __init__(self, by_type: Mapping[str, float]) -> None:
        self._types: list[tuple[str, float, float]] = []  # the pattern, the size to exceed, and γ
        for kind, value in by_type.items():
            if not 0 <= value < math.inf:
                raise ValueError(f"the initial_popularity of {kind} must be 0 or more, not {value}")
            self._types.append(("*", _bytes_in(kind), value) if kind.startswith(">") else (kind, -1, value))

    def of(self, key: str, size: int) -> float:
        """That of the first type that fits, or 0."""
        for pattern, size_to_exceed, value in self._types:
            if size > size_to_exceed and fnmatchcase(path_of(key), pattern):
                return value
        return 0.0


def _bytes_in(kind: str) -> float:
    try:
        return float(kind[1:])
    except ValueError:
        raise ValueError(
            f"in initial_popularity, write {kind} as a number of bytes, such as >2.5e8"
        ) from None
