"""A run's requests, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from orchestrator.workloads.details import Details

MAX_KEY_TABLE = 2**18  # objects


@dataclass(frozen=True, eq=False)
class Workload:
    # One entry a request, in order.
    times: np.ndarray  # float64 seconds, from 0, never falling
    objects: np.ndarray  # int32 index into `sizes`
    homes: np.ndarray  # int16 node index
    # One entry an object.
    sizes: np.ndarray  # int64 bytes
    names: Sequence[str] | None = None  # URL paths, less the first slash; if None, numbers serve as keys
    # Where a generator knows it: [node, object] -> probability that a request is that pair.
    popularity: np.ndarray | None = None
    details: Details | None = None  # if None, each row is a request for all of an object that never changes

    def __len__(self) -> int:
        return len(self.objects)

    def keys(self, objects: np.ndarray) -> list[str]:
        """What nodes and the origin call these objects."""
        if len(self.sizes) <= min(len(self), MAX_KEY_TABLE):
            return self._key_table[objects].tolist()
        return list(map(str if self.names is None else self.names.__getitem__, objects.tolist()))

    def object_of(self, key: str) -> int | None:
        if self.names is not None:
            return self._numbers.get(key)
        is_number = key.isdecimal() and len(key) < 12 and str(int(key)) == key
        return int(key) if is_number and int(key) < len(self.sizes) else None

    def first(self, count: int) -> "Workload":
        rows = slice(count)
        details = self.details and self.details[rows]
        return replace(
            self, times=self.times[rows], objects=self.objects[rows], homes=self.homes[rows], details=details
        )

    @cached_property
    def _key_table(self) -> np.ndarray:
        """One string for each object: dictionaries find a string that they have seen by its address."""
        return np.array(self.names or list(map(str, range(len(self.sizes)))), object)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names or ())}
