"""How a live replay asks for each row of a workload, and what must come back."""

from typing import NamedTuple

import numpy as np

from agent_node.object_keys import split_key
from agent_node.replay_client import PLAIN, Manner
from agent_node.served import HEAD, RELOAD
from orchestrator.live.catalogue import Catalogue
from orchestrator.workloads.details import PARTIAL
from orchestrator.workloads.workload import Workload


class Ask(NamedTuple):
    key: str
    size: int | None  # of the body; None, like `crc32`, where the origin's bytes cannot be known
    crc32: int | None
    manner: Manner = PLAIN


class WholeObjects:
    """For a workload without details."""

    def __init__(self, workload: Workload, catalogue: Catalogue) -> None:
        used = np.unique(workload.objects)
        sizes = dict(zip(workload.keys(used), workload.sizes[used].tolist(), strict=True))
        is_known = catalogue.prepare(sizes) is not None
        self._objects = workload.objects
        self._asks = {
            number: Ask(key, size, catalogue.checksum(key, 0, size)) if is_known else Ask(key, None, None)
            for number, (key, size) in zip(used.tolist(), sizes.items(), strict=True)
        }

    def asks(self, rows: np.ndarray) -> list[Ask]:
        return [self._asks[number] for number in self._objects[rows].tolist()]


class DetailedRows:
    """Each row is an HTTP request of its own, so that the response tells where that one slice came from."""

    def __init__(self, workload: Workload, catalogue: Catalogue, slice_size: int) -> None:
        assert workload.details
        self._details = details = workload.details
        used = np.unique(workload.objects)
        objects = used.searchsorted(workload.objects)
        paths, slices, _ = zip(*map(split_key, workload.keys(used)), strict=True)
        numbers: dict[str, int] = {}
        self._files = np.array([numbers.setdefault(path, len(numbers)) for path in paths])[objects]
        self._paths = list(numbers)
        self._is_head = (details.marks & HEAD > 0) | (details.bypasses & (details.size == 0))
        totals = np.where(details.total > 0, details.total, details.size)
        sizes = dict(zip(self._paths, self._file_sizes(totals).tolist(), strict=True))
        # A real folder need not have what was only ever an error or a redirect.
        needed = np.unique(self._files[details.are_of_files | catalogue.is_generated]).tolist()
        self._on_disk = catalogue.prepare({self._paths[file]: sizes[self._paths[file]] for file in needed})
        self._is_known, self._catalogue = self._on_disk is not None, catalogue
        if self._on_disk is not None:
            self._totals = np.array(list((sizes | self._on_disk).values()))[self._files]
        else:
            self._totals = totals
        # Where the origin's file is not the one that the row knew.
        self.resized = ~self._is_head & np.where(
            details.bypasses, details.size > self._totals, totals != self._totals
        )
        edges = np.array(slices)[objects] * slice_size
        starts, stops = np.where(
            details.bypasses, self._passed_ranges(), self._cached_ranges(edges, slice_size)
        )
        if self._is_known:
            stops = np.minimum(stops, self._totals)
        else:  # of an uncached range, a trace does not say how large the file was
            self._totals = np.where(details.bypasses & (stops > 0), 0, totals)
        self._stops = stops * ~self._is_head  # 0 where no range is asked for
        self._starts = np.minimum(starts, self._stops - 1).clip(min=0)

    def asks(self, rows: np.ndarray) -> list[Ask]:
        details = self._details[rows]
        unstored = (details.uncacheable > 0) | details.failed
        reloads = (details.marks & RELOAD > 0) & ~details.continues  # the first slice settles the version
        directives = np.where(unstored, "no-store", np.where(reloads, "no-cache", ""))
        ranges = self._starts[rows], self._stops[rows], self._totals[rows]
        columns = *ranges, self._is_head[rows], directives
        manners = map(Manner._make, zip(*(column.tolist() for column in columns), strict=True))
        return list(map(self._ask, self._files[rows].tolist(), manners))

    def sliced_paths(self) -> list[str]:
        return [self._paths[file] for file in np.unique(self._files[self._details.total > 0]).tolist()]

    def _ask(self, file: int, manner: Manner) -> Ask:
        path = self._paths[file]
        if manner.head_only:
            return Ask(path, None, None, manner._replace(total=0))
        if path not in (self._on_disk or ()):
            return Ask(path, None, None, manner)
        start, stop = manner.start, manner.stop or manner.total
        return Ask(path, stop - start, self._catalogue.checksum(path, start, stop), manner)

    def _file_sizes(self, totals: np.ndarray) -> np.ndarray:
        """The size at which a file is cached; for one that never is, its largest response."""
        cached, largest = np.full(len(self._paths), -1), np.zeros(len(self._paths), np.int64)
        np.maximum.at(cached, self._files, np.where(self._details.bypasses, -1, totals))
        np.maximum.at(largest, self._files, self._details.fetched)
        return np.where(cached >= 0, cached, largest)

    def _cached_ranges(self, edges: np.ndarray, slice_size: int) -> np.ndarray:
        """Starts and stops. `edges` is where each row's object begins in its file.

        Agents slice only what is asked for by range. So a slice always has one, of a byte if the client
        got none, and a large file that was cached whole never has.
        """
        details = self._details
        is_part = (details.sent > 0) & (details.sent < details.size) & (self._totals <= slice_size)
        starts = details.offset.clip(edges, edges + np.maximum(details.size - 1, 0))
        stops = np.minimum(starts + np.maximum(details.sent, 1), edges + details.size)
        return np.array([starts, stops]) * ((details.total > 0) | is_part)

    def _passed_ranges(self) -> np.ndarray:
        """What is not cached moves just its body, which our own origin can cut from a larger file."""
        details = self._details
        if self._is_known:
            return np.array([np.zeros_like(details.size), details.size]) * (details.size < self._totals)
        return np.array([details.offset, details.offset + details.size]) * (details.status == PARTIAL)
