"""The names by which columns are known."""

import re
from collections.abc import Mapping, Sequence

from orchestrator.errors import suggest
from orchestrator.workloads.traces.rows import shown

# Lower case, letters and digits only; the earlier name wins.
NAMES = {
    "object": "object objectid obj objid url requesturl uri requesturi csuri csuristem path requestpath "
    "key movieid itemid contentid videoid fileid lbn lba file filename content item video movie"
    " package resource request objectname objectkey cachekey urloriginal urlpath "
    "blockid articleid clickarticleid name id",
    "time": "time timestamp ts datetime clocktime timelocal timeiso8601 requesttimestamp unixtime epoch"
    " seconds",
    "date": "date",
    "size": "size objectsize objsize filesize bodybytessent bytes bytessent scbytes responsesize "
    "contentlength length responsebodybytes responsebodysize responsebytes valuesize iosize",
    "client": "client clientid clientip requestclientip user userid cip remoteaddr remoteip "
    "requestremoteip ip ipid ipaddress requestremoteaddr clientaddr clientaddress remoteaddress sourceip",
    "node": "node",
    "method": "method requestmethod httpmethod csmethod verb",
    "status": "status statuscode httpstatus scstatus responsecode responsestatus responsestatuscode",
    "query": "csuriquery",
    "host": "vhost virtualhost cshost httphost requesthost authority urldomain servername host",
}
VAGUE_NAMES = ("name", "id")  # as likely to be the request's as the object's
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
SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
SECONDS |= {"min": 60, "h": 3600, "d": 86400}
BYTES = {"b": 1, "bytes": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
UNITS: dict[str, Mapping[str, float]] = {"time": SECONDS, "size": BYTES}
UNITS |= {"lifetime": SECONDS, "offset": BYTES, "total": BYTES, "sent": BYTES}
UNUSED = "none"

_ROLES = {name: (role, rank) for role, names in NAMES.items() for rank, name in enumerate(names.split())}
_WRAPPER = re.compile(r"^(?:(?:_source|jsonPayload|json|http)\.)+")  # under which log shippers nest a record


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", name).lower())


def plain(name: str) -> str:
    return "".join(words_of(name))


def roles_by_name(header: Sequence[str]) -> dict[str, list[int]]:
    """Role -> the columns that have its best name."""
    ranked: dict[str, dict[tuple[int, bool], list[int]]] = {}
    for column, name in enumerate(header):
        inner = _WRAPPER.sub("", name)
        words = words_of(inner)
        known = _ROLES.get(plain(name)) or _ROLES.get("".join(words)) or _ROLES.get(_without_unit(words))
        if known:
            ranked.setdefault(known[0], {}).setdefault((known[1], inner != name), []).append(column)
    return {role: columns[min(columns)] for role, columns in ranked.items()}


def details_by_name(columns: Mapping[int, str], roles: Sequence[str]) -> dict[str, int]:
    left = {column: words_of(name) for column, name in columns.items()}
    found: dict[str, int] = {}
    for role in roles:
        names = DETAIL_NAMES[role].split()
        named = (c for name in names for c, words in left.items() if _is_named(words, name, role))
        if (column := next(named, None)) is not None:
            found[role] = column
            del left[column]
    return found


def find_column(header: Sequence[str], name: str) -> int:
    """A number is a position, whatever the header holds. Raises ValueError, with a message for the user."""
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(header):
        return int(name) - 1
    if name in header:
        return header.index(name)
    for column, written in enumerate(header):
        if words_of(written) == words_of(name):
            return column
    if name.isdecimal():
        raise ValueError(
            f"`columns` names column {name[:20]}, but the columns are numbered from 1 to {len(header)}"
        )
    choices = [shown(written)[1:-1] for written in header[:30]]
    raise ValueError(
        f"`columns` names {shown(name)}, which is not a column of this file. {suggest(name, choices)}"
    )


def unit_in(name: str, role: str) -> float | None:
    """As in `size_kb` and `Time (ms)`."""
    return UNITS.get(role, {}).get("".join(words_of(name)[-1:]))


def _is_named(words: list[str], name: str, role: str) -> bool:
    return "".join(words) == name or ("".join(words[:-1]) == name and words[-1] in UNITS.get(role, ()))


def _without_unit(words: list[str]) -> str:
    name = "".join(words[:-1])
    role = _ROLES.get(name, ("", 0))[0]
    return name if role in UNITS and words[-1] in (*UNITS[role], "utc") else ""
