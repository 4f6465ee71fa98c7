"""Which rows are requests that a cache could serve."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.config.text import RAW_BYTE
from orchestrator.config.workload import TraceOptions
from orchestrator.workloads.traces.columns import ONLY, REQUEST, SCOPE
from orchestrator.workloads.traces.names import UNUSED
from orchestrator.workloads.traces.numbers import BLANK_CELLS, UNKNOWN_CELLS, read_numbers
from orchestrator.workloads.traces.rows import ReadNotes, Rows, as_mask
from orchestrator.workloads.traces.survey import READS, SCSI_READS

MISSING = ("", "-")
MAX_REPEATS = 10**7  # in one block of rows

_SLICE = r"^([^#]*)#\d+(##.*)?$"
_OK, _PARTIAL = r"200([.,]0+| OK)?", r"206([.,]0+| Partial Content)?"
_REQUEST_LINE = r"^(?P<method>\S*) *(?P<object>.*?)(?: +HTTP/[\d.]+)?$"
# With a port, or as the first of the addresses in X-Forwarded-For.
_ADDRESS = r"^(?:(\d+\.\d+\.\d+\.\d+)|\[([0-9a-fA-F:.]+)\])(?::\d+)?(?:,.*)?$"


def select_requests(rows: Rows, options: TraceOptions, notes: ReadNotes, *, with_details: bool) -> Rows:
    """Leaves only the roles time, object, size, client, node and host, and those of the details."""
    if not len(rows):
        return rows
    _join_parts(rows.columns)
    if options.columns.get("method", "").lower() == UNUSED:  # a request line brings one unasked
        rows.columns.pop("method", None)
    rows = _reads(rows, notes)
    is_web_log = "status" in rows.columns
    # A trace that says what could be cached has said enough about every status.
    takes_all = with_details and bool(rows.columns.keys() & {"cacheable", "uncacheable", "marks"})
    if is_web_log:
        is_ok, is_range = rows.matches("status", _OK), rows.matches("status", _PARTIAL)
        if not with_details:
            notes.skipped_ranges += int(is_range.sum())
            rows = notes.drop("status is not 200", rows, ~is_ok)
        elif not takes_all:
            rows = notes.drop("status is neither 200 nor 206", rows, ~(is_ok | is_range))
        rows = notes.drop("no object is named", rows, rows.has("object", *MISSING))
    elif len(nameless := np.flatnonzero(rows.has("object", ""))):
        raise rows.error(nameless[0], "this row names no object. Fill it in, or remove the row")
    if "size" in rows.columns:
        rows = _sized(rows, notes, is_web_log=is_web_log, takes_all=takes_all)
    for role in sorted(rows.columns.keys() & {"client", "node"}):  # these names decide a request's node
        if len(garbled := np.flatnonzero(as_mask(pc.match_substring(rows.columns[role], RAW_BYTE)))):
            problem = f"{rows.quote(role, garbled[0])} is not UTF-8. Set `encoding`, such as cp1252"
            raise rows.error(garbled[0], problem)
    if notes.is_native:  # a row names its slice, but slices are cut anew from the offsets
        rows.columns["object"] = pc.replace_substring_regex(rows.columns["object"], _SLICE, r"\1\2")
    if "client" in rows.columns:
        rows.columns["client"] = _bare_addresses(rows.columns["client"])
    for role in ("method", ONLY) if with_details else ("method", ONLY, "status"):
        rows.columns.pop(role, None)
    return _repeated(rows, notes) if "repeats" in rows.columns else rows


def how_to_keep(reason: str) -> str | None:
    """The advice for rows that were skipped for this reason, whose first word names their column."""
    role = reason.split()[0].replace("operation", "method")
    advice = f"To count rows whatever their {role}, set `columns: {{{role}: none}}`"
    return advice if role in ("method", "status", "size") else None


def split_request_lines(requests: pa.Array) -> dict[str, pa.Array]:
    if pc.all(pc.match_substring_regex(requests, r"^\S+ \S+ HTTP/[\d.]+$")).as_py():  # far faster
        words = pc.split_pattern(requests, " ")
        return {"method": pc.list_element(words, 0), "object": pc.list_element(words, 1)}
    found = pc.extract_regex(requests, _REQUEST_LINE)
    return {role: pc.struct_field(found, role).fill_null("") for role in ("method", "object")}


def _join_parts(columns: dict[str, pa.Array]) -> None:
    if REQUEST in columns:
        columns |= split_request_lines(columns.pop(REQUEST))
    if scope := [columns.pop(role) for role in list(columns) if role.startswith(SCOPE)]:
        columns["object"] = pc.binary_join_element_wise(columns["object"], *scope, ":")
    if (query := columns.pop("query", None)) is not None:
        whole = pc.binary_join_element_wise(columns["object"], query, "?")
        columns["object"] = pc.if_else(pc.is_in(query, pa.array(MISSING)), columns["object"], whole)
    if (date := columns.pop("date", None)) is not None and "time" in columns:
        is_clock = pc.match_substring_regex(columns["time"], r"^\d\d?:\d\d")
        columns["time"] = pc.if_else(
            is_clock, pc.binary_join_element_wise(date, columns["time"], " "), columns["time"]
        )


def _reads(rows: Rows, notes: ReadNotes) -> Rows:
    layout = rows.choice.layout
    if layout and layout.only and ONLY in rows.columns:
        rows = notes.drop(layout.only.otherwise, rows, ~rows.matches(ONLY, layout.only.pattern))
    if "method" not in rows.columns:
        return rows
    if layout and layout.reads:
        return notes.drop("operation is not a read", rows, ~rows.matches("method", layout.reads))
    return notes.drop("method is not GET", rows, ~rows.matches("method", f"{READS}|{SCSI_READS}"))


def _sized(rows: Rows, notes: ReadNotes, *, is_web_log: bool, takes_all: bool) -> Rows:
    sizes = rows.columns["size"]
    if not pa.types.is_string(sizes.type):
        return notes.drop("size is zero", rows, sizes.to_numpy() == 0)
    if takes_all:
        rows.columns["size"] = pc.if_else(rows.has("size", "-", *UNKNOWN_CELLS), "", sizes)
        return rows
    is_zero = pc.and_(pc.starts_with(sizes, "0"), pc.equal(pc.ascii_trim(sizes, "0.,"), ""))
    is_empty = as_mask(is_zero) | rows.has("size", "-", *(BLANK_CELLS if is_web_log else ()))
    rows = notes.drop("size is zero", rows, is_empty)
    return notes.drop("size is unknown", rows, rows.has("size", *UNKNOWN_CELLS))


def _bare_addresses(clients: pa.Array) -> pa.Array:
    if not any(pc.any(pc.match_substring(clients, mark)).as_py() for mark in ":,"):
        return clients
    encoded = clients.dictionary_encode()
    return pc.replace_substring_regex(encoded.dictionary, _ADDRESS, r"\1\2").take(encoded.indices)


def _repeated(rows: Rows, notes: ReadNotes) -> Rows:
    counts = read_numbers(pc.if_else(rows.has("repeats", ""), "1", rows.columns["repeats"]))["point"]
    is_valid = (counts >= 0) & (counts == np.floor(counts)) & (np.cumsum(counts) <= MAX_REPEATS)
    if not is_valid.all():
        row = int(is_valid.argmin())
        remedy = "Write a small whole number, or set `columns: {repeats: none}`"
        raise rows.error(row, f"cannot read {rows.quote('repeats', row)}. {remedy}")
    del rows.columns["repeats"]
    notes.skip("its repeat count is 0", rows.path, rows.lines[counts == 0])
    return rows.take(np.repeat(np.arange(len(rows)), counts.astype(np.int64)))
