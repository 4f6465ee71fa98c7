"""A run's requests a piece at a time, which is how every metric reads them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from agent_node.cluster import FAILED, Cluster
from orchestrator.runs.field_log import FieldLog
from orchestrator.runs.run_log import RunLog, link_sums

CHUNK = 2**18


def chunks(start: int, stop: int) -> Iterator[slice]:
    """Work is done a piece at a time, so that a long run needs little more memory than its log."""
    return (slice(first, min(first + CHUNK, stop)) for first in range(start, stop, CHUNK))


@dataclass(frozen=True)
class Piece:
    """Successive requests. Each array has an entry for each of them."""

    first: int  # the first one's number
    objects: pa.Array  # numbers, or in the field keys
    homes: np.ndarray
    sizes: np.ndarray
    outcome: np.ndarray  # LOCAL, PEER, FROM_ORIGIN or FAILED
    via: np.ndarray
    shared: np.ndarray
    latency: np.ndarray  # seconds; for a request that failed, NaN or the time that it took to fail
    started: np.ndarray | None

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def end(self) -> int:
        return self.first + len(self)

    @property
    def served(self) -> np.ndarray:
        return self.outcome != FAILED

    def between(self, first: int, end: int | None = None) -> "Piece":
        """Those of its requests whose numbers are in that range."""
        rows = slice(max(first - self.first, 0), None if end is None else max(end - self.first, 0))
        columns = (getattr(self, column.name) for column in fields(self)[1:])
        return Piece(max(first, self.first), *(None if c is None else c[rows] for c in columns))  # type: ignore[arg-type]

    def costs(self, cluster: Cluster) -> np.ndarray:
        return link_sums(cluster.cost, self.homes, self.via, self.outcome) * self.sizes


class Prefetches(NamedTuple):
    """The fields of `Prefetch`, as columns."""

    request: np.ndarray
    node: np.ndarray
    source: np.ndarray
    size: np.ndarray


class Source(Protocol):
    """Where a run's rows come from. Each call reads them anew, in order."""

    @property
    def log(self) -> RunLog | FieldLog: ...

    cluster: Cluster
    count: int  # of requests
    fits_in_memory: bool
    turns: Sequence[tuple[float, float]]  # the times at which the nodes worked for this run

    def pieces(self) -> Iterator[Piece]: ...

    def prefetches(self) -> Iterator[Prefetches]: ...

    def power(self) -> Iterator[np.ndarray]:
        """Rows of seconds, node and watts. No array has a row earlier than one of the array before."""

    def limits(self, warmup: int) -> tuple[float, float | None]:
        """A lower bound on the total cost after the warm-up, and the known-popularity cost of a byte."""
