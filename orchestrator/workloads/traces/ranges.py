"""Works out from what a trace's rows give which bytes of which file each took, and says what it inferred."""

import numpy as np

from agent_node.served import HEAD
from orchestrator.workloads.details import FIRST_ERROR, PARTIAL, Details
from orchestrator.workloads.traces.rows import ReadNotes

UNKNOWN = -1  # as a size: the workload's `object_size` stands in
SESSION_GAP = 1800  # seconds after which a client is taken to begin a file again

Columns = dict[str, np.ndarray]  # by role, in order of time; NaN where a row gives no number


def saved_details(columns: Columns, notes: ReadNotes) -> Details:
    """Of a trace in the native form, which leaves nothing to infer."""
    size, total, sent = columns["size"], columns["total"], columns["sent"]
    is_own = (columns["uncacheable"] > 0) | (columns["status"] >= FIRST_ERROR)
    if len(inner := size[~is_own & (columns["offset"] < total - size)]):  # a file's last slice is shorter
        notes.slice_size = int(inner.max())
    size = np.where((total > 0) & ~is_own, total, np.where((size > 0) | is_own, size, UNKNOWN))
    size[(total == 0) & (size == 1) & (sent == 0)] = 0
    return _details(columns, size, np.where(np.isnan(sent), size, sent), columns["offset"], total)


def inferred_details(columns: Columns, notes: ReadNotes) -> Details:
    """With a `sent`, a row's `size` is its object's. Without, it is the bytes that the row took."""
    status, last = columns["status"], columns["last"]
    size, total = (np.where(columns[role] > 0, columns[role], np.nan) for role in ("size", "total"))
    is_range, has_sent = status == PARTIAL, ~np.isnan(columns["sent"])
    has_body = ~np.isin(status, (204, 304)) & (columns["marks"] & HEAD == 0)
    offset = np.where(is_range, columns["offset"], 0)
    is_suffix = is_range & np.isnan(offset) & ~np.isnan(last)  # as in bytes=-500
    span = np.where(is_suffix, last, np.where(is_range, last + 1 - offset, np.nan))
    # Logs count headers too, and clients leave early.
    sent = np.where(has_body, np.fmin(np.where(has_sent, columns["sent"], size), span), 0)

    files = _groups(columns["object"], columns["version"], np.where(is_range | (status == 304), 200, status))
    stated = _largest(np.fmax(total, np.where(has_sent | (~is_range & has_body), size, np.nan)), files)
    stated = np.where(np.isnan(largest := _largest(total, files)), stated, largest)
    if (is_unplaced := is_range & np.isnan(offset) & ~is_suffix).any():
        offset[is_unplaced] = _in_order(columns, sent, stated, np.flatnonzero(is_unplaced))
        notes.warnings.append(
            f"{is_unplaced.sum():,} rows with status 206 give no offset, so each client is assumed to read "
            "a file in order from its start. To be exact, log the Content-Range header"
        )
    reached = _largest(np.nan_to_num(offset) + np.fmax(sent, is_range), files)
    whole = np.where(np.isnan(largest), np.fmax(stated, np.where(reached > 0, reached, np.nan)), stated)
    if count := len(np.unique(files[is_range & np.isnan(stated)])):
        notes.warnings.append(
            f"no row gives the size of {count:,} files that are read in ranges, so each is assumed to end "
            "with the last byte that was read"
        )
    offset = np.where(is_suffix, np.fmax(whole - span, 0), offset).clip(max=np.nan_to_num(whole - 1))
    sent = np.fmin(sent, whole - offset)
    is_own = (columns["uncacheable"] > 0) | (status >= FIRST_ERROR)  # only its own bytes cross a link
    sent = np.where(is_own & has_body & ~has_sent & ~is_range & (size > 0), size, sent)
    is_sliced = (_largest(np.where(is_range, 1, total), files) > 0) & ~is_own
    size, sent = (np.nan_to_num(values, nan=UNKNOWN) for values in (np.where(is_own, sent, whole), sent))
    return _details(columns, size, sent, offset, np.where(is_sliced, whole, 0))


def _details(columns: Columns, *amounts: np.ndarray) -> Details:
    size, sent, offset, total, wasted = (
        np.nan_to_num(each).astype(np.int64) for each in (*amounts, columns["wasted"])
    )
    status, lifetime = columns["status"].astype(np.int16), columns["lifetime"]
    lifetime = np.where(lifetime > np.finfo(np.float32).max, np.inf, lifetime).astype(np.float32)
    others = columns["uncacheable"], lifetime, columns["version"], columns["marks"]
    return Details(size, sent, offset, total, status, *others, wasted)


def _groups(*columns: np.ndarray) -> np.ndarray:
    """A number that rows share if they agree in all of these."""
    groups = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        distinct, ranks = np.unique(column, return_inverse=True)
        groups = np.unique(groups * len(distinct) + ranks, return_inverse=True)[1]
    return groups


def _largest(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each row, the largest value in its group; NaN if there is none."""
    largest = np.full(groups.max() + 1, np.nan)
    np.fmax.at(largest, groups, values)
    return largest[groups]


def _in_order(columns: Columns, sent: np.ndarray, sizes: np.ndarray, rows: np.ndarray) -> list[float]:
    """Each range follows its client's last, unless that was long ago or the file would end too soon."""
    readers = _groups(*(columns[role][rows] for role in ("object", "client") if role in columns))
    progress: dict[int, tuple[float, float]] = {}
    offsets = []
    each = readers, columns["time"][rows], np.nan_to_num(sent[rows]), sizes[rows]
    for reader, time, length, size in zip(*(column.tolist() for column in each), strict=True):
        offset, seen = progress.get(reader, (0.0, time))
        offsets.append(0.0 if time - seen > SESSION_GAP or offset + length > size else offset)
        progress[reader] = offsets[-1] + length, time
    return offsets
