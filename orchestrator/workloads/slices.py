"""Requests for byte ranges of files, as requests for the slices that agents cache.

A source of requests gives a workload of files, by `with_ranges`. `build_workload` ties it to the origin,
cuts and scales it, and only then calls `in_slices`, so that slices have the size that the agents use.
"""

from dataclasses import replace

import numpy as np

from agent_node.object_keys import object_key, split_key
from agent_node.served import CONTINUES
from orchestrator.errors import InputError
from orchestrator.workloads.details import PARTIAL, Details
from orchestrator.workloads.workload import Workload

MAX_SLICE_ROWS = 10**8


def with_ranges(files: Workload, offsets: np.ndarray, lengths: np.ndarray) -> Workload:
    """Each request takes only these bytes of its file."""
    whole = files.details or Details.of_whole_objects(files.sizes[files.objects])
    offsets, lengths = offsets.astype(np.int64), lengths.astype(np.int64)
    status = np.full(len(files), PARTIAL, np.int16)
    ranges = replace(whole, offset=offsets, sent=lengths, total=whole.size, status=status)
    return replace(files, details=ranges)


def in_slices(files: Workload, slice_size: int) -> Workload:
    """A row for each slice that a request touches. Only a file whose `total` is over one slice is cut."""
    ranges = files.details
    if ranges is None:
        return files
    is_cut = (ranges.total > slice_size) & (ranges.uncacheable == 0) & ~ranges.failed
    begins = np.minimum(ranges.offset, ranges.total - 1)
    first = np.where(is_cut, begins // slice_size, 0)
    last = np.where(is_cut, (begins + np.maximum(ranges.sent, 1) - 1) // slice_size, 0)
    source, later = _repeated(last - first + 1)
    numbers, is_cut, parts = first[source] + later, is_cut[source], ranges[source]
    edge = numbers * slice_size
    offset = np.where(later > 0, edge, parts.offset)
    end = parts.offset + parts.sent
    parts = replace(
        parts,
        size=np.where(is_cut, np.minimum(slice_size, parts.total - edge), parts.size),
        sent=np.where(is_cut, np.minimum(end, edge + slice_size), end) - offset,
        offset=offset,
        total=np.where(is_cut, parts.total, 0),
        wasted=parts.wasted * (numbers == last[source]),
        marks=np.where(later > 0, parts.marks | CONTINUES, parts.marks).astype(np.uint8),
    )
    if ranges.continues.any():
        kept, parts = _joined(files.first_rows[source], numbers, parts)
        source, numbers, parts = source[kept], numbers[kept], parts[kept]
    objects, names = _slice_objects(files, files.objects[source], numbers)
    return Workload(
        files.times[source],
        objects,
        files.homes[source],
        parts.largest(objects, len(names)),
        names,
        None,
        parts,
    )


def _repeated(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index as often as its count says, and how many of it came before."""
    if counts.sum(dtype=float) > max(MAX_SLICE_ROWS, len(counts)):
        raise InputError(
            f"workload: its requests take over {MAX_SLICE_ROWS:,} slices. "
            "Shorten it with `limit` or `end`, or raise the inventory's `origin.slice`"
        )
    source = np.repeat(np.arange(len(counts)), counts)
    return source, np.arange(len(source)) - (np.cumsum(counts) - counts)[source]


def _joined(requests: np.ndarray, numbers: np.ndarray, parts: Details) -> tuple[np.ndarray, Details]:
    """The rows to keep, with their new sums. A trace of smaller slices has several rows in one."""
    order = np.argsort(requests, kind="stable")
    joins = parts.continues & (parts.sent > 0) & ~parts.failed
    repeats = joins[order] & np.append(
        False, (np.diff(requests[order]) == 0) & (np.diff(numbers[order]) == 0)
    )
    heads = np.flatnonzero(~repeats)
    sent, wasted = parts.sent.copy(), parts.wasted.copy()
    for column in (sent, wasted):
        column[order[heads]] = np.add.reduceat(column[order], heads)
    return np.sort(order[heads]), replace(parts, sent=sent, wasted=wasted)


def _slice_objects(files: Workload, objects: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, list[str]]:
    distinct, ranks = np.unique(numbers, return_inverse=True)
    pairs, slices = np.unique(objects.astype(np.int64) * len(distinct) + ranks, return_inverse=True)
    keys = map(split_key, files.keys(pairs // len(distinct)))
    return slices.astype(np.int32), [
        object_key(path, number, variant)
        for (path, _, variant), number in zip(keys, distinct[pairs % len(distinct)].tolist(), strict=True)
    ]
