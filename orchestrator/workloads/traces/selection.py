"""Which rows are requests that a cache could serve."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.config.text import RAW_BYTE
from orchestrator.workloads.traces.rows import UNREADABLE, ReadNotes, Rows, as_mask
from orchestrator.workloads.traces.web_logs import split_request_lines

MISSING = ("", "-")


def select_requests(rows: Rows, notes: ReadNotes, *, with_details: bool) -> Rows:
    """Leaves only the roles time, object, size, client and node, and those of the details."""
    if not len(rows):
        return rows
    _join_parts(rows.columns, notes.columns.get("object", ""))
    is_web_log = "status" in rows.columns
    if "method" in rows.columns:
        rows = notes.drop(
            "method is not GET", rows, ~as_mask(pc.equal(pc.ascii_upper(rows.columns["method"]), "GET"))
        )
    # A trace that says what could be cached has said enough about every status.
    takes_all = with_details and bool(rows.columns.keys() & {"cacheable", "uncacheable", "marks"})
    if is_web_log:
        is_ok, is_range = (_has_status(rows, status) for status in ("200", "206"))
        if not with_details:
            notes.skipped_ranges += int(is_range.sum())
            rows = notes.drop("status is not 200", rows, ~is_ok)
        elif not takes_all:
            rows = notes.drop("status is neither 200 nor 206", rows, ~(is_ok | is_range))
        rows = notes.drop(UNREADABLE, rows, rows.has("object", *MISSING))
    elif len(nameless := np.flatnonzero(rows.has("object", ""))):
        raise rows.error(nameless[0], "this row names no object. Fill it in, or remove the row")
    if "size" in rows.columns and takes_all:
        rows.columns["size"] = pc.if_else(rows.has("size", "-"), "", rows.columns["size"])
    elif "size" in rows.columns:
        rows = notes.drop("size is zero", rows, _is_empty(rows.columns["size"], is_web_log))
    for role in sorted(rows.columns.keys() & {"client", "node"}):  # these names decide a request's node
        if len(garbled := np.flatnonzero(as_mask(pc.match_substring(rows.columns[role], RAW_BYTE)))):
            problem = f"{rows.quote(role, garbled[0])} is not UTF-8. Set `encoding`, such as cp1252"
            raise rows.error(garbled[0], problem)
    for role in ("method",) if with_details else ("method", "status"):
        rows.columns.pop(role, None)
    return rows


def _has_status(rows: Rows, status: str) -> np.ndarray:
    phrase = "OK" if status == "200" else "Partial Content"
    return as_mask(pc.match_substring_regex(rows.columns["status"], rf"^{status}([.,]0+| {phrase})?$"))


def _join_parts(columns: dict[str, pa.Array], object_column: str) -> None:
    if object_column.lower() == "request" and pc.any(pc.match_substring(columns["object"], " HTTP/")).as_py():
        columns |= split_request_lines(columns["object"])
    if (query := columns.pop("query", None)) is not None:
        whole = pc.binary_join_element_wise(columns["object"], query, "?")
        columns["object"] = pc.if_else(pc.is_in(query, pa.array(MISSING)), columns["object"], whole)
    if (date := columns.pop("date", None)) is not None and "time" in columns:
        is_clock = pc.match_substring_regex(columns["time"], r"^\d\d?:\d\d")
        columns["time"] = pc.if_else(
            is_clock, pc.binary_join_element_wise(date, columns["time"], " "), columns["time"]
        )


def _is_empty(sizes: pa.Array, is_web_log: bool) -> np.ndarray:
    if not pa.types.is_string(sizes.type):
        return sizes.to_numpy() == 0
    is_zero = pc.and_(pc.starts_with(sizes, "0"), pc.equal(pc.ascii_trim(sizes, "0.,"), ""))
    return as_mask(pc.or_(is_zero, pc.is_in(sizes, pa.array(MISSING if is_web_log else ["-"]))))
