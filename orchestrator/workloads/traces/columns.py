"""Which column of a table, or key of a JSON line, plays which role."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from orchestrator.config.workload import TraceOptions
from orchestrator.errors import suggest
from orchestrator.workloads.traces.rows import ReadNotes, shown

# Lower case, letters and digits only; the earlier name wins.
NAMES = {
    "object": "object objectid obj objid url requesturl uri requesturi csuri csuristem path requestpath "
    "key movieid itemid contentid videoid fileid lbn lba file filename content item video movie"
    " package resource request name id",
    "time": "time timestamp ts datetime clocktime timelocal timeiso8601 requesttimestamp unixtime epoch"
    " seconds",
    "date": "date",
    "size": "size objectsize objsize filesize bodybytessent bytes bytessent scbytes responsesize "
    "contentlength length",
    "client": "client clientid clientip requestclientip user userid cip remoteaddr remoteip "
    "requestremoteip ip ipid ipaddress",
    "node": "node",
    "method": "method requestmethod httpmethod csmethod verb",
    "status": "status statuscode httpstatus scstatus responsecode",
    "query": "csuriquery",
}
# Looked for among the columns that are left, and only in a trace whose details are read.
DETAIL_NAMES = {
    "range": "contentrange senthttpcontentrange sccontentrange respheaderscontentrange downstreamcontentrange"
    " range byterange httprange csrange requestrange requestheadersrange",
    "offset": "offset rangestart scrangestart firstbyte startbyte byteoffset",
    "last": "rangeend scrangeend lastbyte endbyte last",
    "total": "total totalsize totalbytes totallength filesize objectsize objsize",
    "sent": "sent rangelength bodybytessent bytes bytessent scbytes length contentlength",
    "lifetime": "lifetime ttl smaxage maxage",
    "version": "version etag senthttpetag scetag lastmodified",
    "cacheable": "cacheable iscacheable cachable",
    "uncacheable": "uncacheable",
    "marks": "marks",
    "wasted": "wasted",
}
_NATIVE_ROLES = {
    "sent",
    "offset",
    "total",
    "marks",
}  # a user may have deleted the others, to see their effect
SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
SECONDS |= {"min": 60, "h": 3600, "d": 86400}
BYTES = {"b": 1, "bytes": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
UNITS: dict[str, Mapping[str, float]] = {"time": SECONDS, "size": BYTES}
UNITS |= {"lifetime": SECONDS, "offset": BYTES, "total": BYTES, "sent": BYTES}
UNUSED = "none"

_ROLES = {name: (role, rank) for role, names in NAMES.items() for rank, name in enumerate(names.split())}


def roles_by_name(header: Sequence[str]) -> dict[str, list[int]]:
    """Role -> the columns that have its best name."""
    ranked: dict[str, dict[int, list[int]]] = {}
    for column, name in enumerate(header):
        words = _words(name)
        known = _ROLES.get("".join(words)) or _ROLES.get(_without_unit(words))
        if known:
            ranked.setdefault(known[0], {}).setdefault(known[1], []).append(column)
    return {role: columns[min(columns)] for role, columns in ranked.items()}


def assign_roles(header: Sequence[str], mapping: Mapping[Any, str]) -> dict[str, int]:
    """Role -> column. Raises ValueError, with a message for the user."""
    roles = {role: find_column(header, name) for role, name in mapping.items() if name.lower() != UNUSED}
    for role, columns in roles_by_name(header).items():
        if role in mapping or columns[0] in roles.values() or (role == "query" and "object" in mapping):
            continue
        if len(columns) > 1:
            raise ValueError(
                f"two columns are named {shown(header[columns[0]])}. Rename one, or set `columns`"
            )
        roles[role] = columns[0]
    if "object" not in roles:
        raise ValueError(
            f"nothing in {shown(', '.join(header))} names the object. "
            "Name that column `object`, or set `columns: {object: NAME}` (a name, or a number from 1)"
        )
    if "date" in roles and "time" not in roles and "time" not in mapping:
        roles["time"] = roles.pop("date")
    return roles


def wants_details(options: TraceOptions) -> bool:
    """Naming a column for one of them is as good as `details: true`."""
    named = (role for role, name in options.columns.items() if name.lower() != UNUSED)
    return bool(options.details or (options.details is None and DETAIL_NAMES.keys() & named))


def with_detail_roles(
    header: Sequence[str], roles: dict[str, int], options: TraceOptions, notes: ReadNotes
) -> dict[str, int]:
    """Unless they are asked for, only the native form's are read: other files give what they always gave."""
    left = {column: _words(name) for column, name in enumerate(header) if column not in roles.values()}
    found: dict[str, int] = {}
    for role, names in DETAIL_NAMES.items():
        columns = (c for name in names.split() for c, words in left.items() if _is_named(words, name, role))
        if role not in options.columns and (column := next(columns, None)) is not None:
            found[role] = column
            del left[column]
    is_native = found.keys() >= _NATIVE_ROLES
    if wants_details(options) or (is_native and options.details is None):
        notes.is_native |= is_native
        return roles | found
    if options.details is None:
        telling = found.keys() - {"total", "sent", "version", "last", "marks", "wasted"}
        notes.unused |= dict.fromkeys(header[found[role]] for role in sorted(telling))
    return {role: column for role, column in roles.items() if role not in DETAIL_NAMES}


def _is_named(words: list[str], name: str, role: str) -> bool:
    return "".join(words) == name or ("".join(words[:-1]) == name and words[-1] in UNITS.get(role, ()))


def find_column(header: Sequence[str], name: str) -> int:
    if name in header:
        return header.index(name)
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(header):
        return int(name) - 1
    for column, written in enumerate(header):
        if _words(written) == _words(name):
            return column
    choices = [shown(written)[1:-1] for written in header[:30]]
    raise ValueError(f"`columns` names {shown(name)}, which is not here. {suggest(name, choices)}")


def units_of(header: Sequence[str], roles: Mapping[str, int]) -> dict[str, float]:
    """As in `size_kb` and `Time (ms)`."""
    last_words = {role: _words(header[roles[role]])[-1:] for role in UNITS if role in roles}
    return {
        role: UNITS[role][word] for role, words in last_words.items() for word in words if word in UNITS[role]
    }


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", name).lower())


def _without_unit(words: list[str]) -> str:
    name = "".join(words[:-1])
    role = _ROLES.get(name, ("", 0))[0]
    return name if role in UNITS and words[-1] in (*UNITS[role], "utc") else ""
