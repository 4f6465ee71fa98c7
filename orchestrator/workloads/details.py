"""What real traffic says of each row beyond its object: ranges, cacheability and lifetimes."""

from dataclasses import dataclass, fields

import numpy as np
import pyarrow as pa

from agent_node.served import CONTINUES, HEAD

PARTIAL, FIRST_ERROR = 206, 500  # statuses


@dataclass(frozen=True, eq=False)
class Details:
    """One entry a row, as in `ServedRecord`. A row is a request, or a later slice of its response."""

    size: np.ndarray  # int64; an object may change its size with its version
    sent: np.ndarray  # int64
    offset: np.ndarray  # int64
    total: np.ndarray  # int64
    status: np.ndarray  # int16
    uncacheable: np.ndarray  # int8
    lifetime: np.ndarray  # float32
    version: np.ndarray  # int64
    marks: np.ndarray  # uint8
    wasted: np.ndarray  # int64: bytes that the origin sends in vain, beyond `size`, if the row goes to it

    @classmethod
    def of_whole_objects(cls, sizes: np.ndarray) -> "Details":
        """Rows that each take all of an object that never changes."""
        count = len(sizes)
        offset, total, version, wasted = np.zeros((4, count), np.int64)
        return cls(
            sizes.astype(np.int64),
            sizes.astype(np.int64),
            offset,
            total,
            np.full(count, 200, np.int16),
            np.zeros(count, np.int8),
            np.full(count, np.inf, np.float32),
            version,
            np.zeros(count, np.uint8),
            wasted,
        )

    @classmethod
    def of_records(cls, table: pa.Table) -> "Details":
        """From columns that are named as the fields of `ServedRecord`."""
        recorded = {each.name: table[each.name].to_numpy() for each in fields(cls) if each.name != "wasted"}
        return cls(**recorded, wasted=np.zeros(len(table), np.int64))

    def __getitem__(self, rows: slice | np.ndarray) -> "Details":
        return Details(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def continues(self) -> np.ndarray:
        return self.marks & CONTINUES > 0

    @property
    def failed(self) -> np.ndarray:
        """These rows fail under every policy, as they did when they were recorded."""
        return self.status >= FIRST_ERROR

    @property
    def are_of_files(self) -> np.ndarray:
        """False for redirects and errors."""
        return (self.status < 300) | (self.status == 304)

    @property
    def bypasses(self) -> np.ndarray:
        """No policy hears of these rows, and they change no cache."""
        return (self.uncacheable > 0) | (self.marks & HEAD > 0) | self.failed

    @property
    def fetched(self) -> np.ndarray:
        """The bytes that cross each link on a miss."""
        return np.where(self.marks & HEAD, 0, self.size)

    def largest(self, objects: np.ndarray, count: int) -> np.ndarray:
        """Each object's largest size, as a policy sees it."""
        sizes = np.ones(count, np.int64)
        np.maximum.at(sizes, objects, np.where(self.bypasses, 0, self.size))
        return sizes
