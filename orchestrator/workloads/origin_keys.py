"""Ties a trace's names to the objects of a real origin."""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from orchestrator.config.text import RAW_BYTE
from orchestrator.errors import InputError
from orchestrator.workloads.catalogue import key_of, list_folder
from orchestrator.workloads.details import Details
from orchestrator.workloads.notices import warn_once
from orchestrator.workloads.traces.rows import shown
from orchestrator.workloads.workload import Workload

_ROOT = re.compile(r"^(?:[a-zA-Z][a-zA-Z0-9+.-]*://[^/?#]*)?/?")
_STRAY_PERCENT = re.compile(r"%(?![0-9a-fA-F]{2})")


def at_url(workload: Workload, names: list[str]) -> Workload:
    """Names are asked for as written, query included; only what a URL cannot hold is encoded."""
    keys = []
    for name in names:
        path, mark, variant = name.partition("##") if workload.details else (name, "", "")
        keys.append(
            quote(_STRAY_PERCENT.sub("%25", _path_of(path)), safe="%/?:@!$&'()*+,;=") + mark + variant
        )
    return _rekeyed(workload, keys)


def in_folder(workload: Workload, names: list[str], folder: Path, source: str) -> Workload:
    """Sizes become the files' own. Requests for what the folder lacks are left out, with a warning."""
    files = list_folder(folder)
    by_path = {_comparable(unquote(key, errors="surrogateescape")): key for key in files}
    keys = [_find(_path_of(name), by_path) for name in names]
    found = np.array([key is not None for key in keys])[workload.objects]
    if details := workload.details:  # a response such as a 404 needs no file
        found |= ~details.are_of_files
        for number in np.unique(workload.objects[found]).tolist():
            keys[number] = keys[number] or key_of(_path_of(names[number]))
    if not found.all():
        example = shown(names[workload.objects[found.argmin()]])
        if not found.any():
            raise InputError(
                f"{source}: none of its objects, such as {example}, is a file in {folder}. Name the folder "
                "that its paths start from, or name no folder to have the files generated"
            )
        missing = np.count_nonzero(~found)
        warn_once(
            f"{source}: left out {missing:,} requests for objects that are not files in "
            f"{folder}, such as {example}"
        )
        workload = workload.take(found)
        workload = replace(workload, times=workload.times - workload.times[0])
    sizes = np.array([files.get(key or "", 0) for key in keys])
    details = workload.details and _of_sizes(workload.details, workload.objects, sizes)
    return _rekeyed(replace(workload, sizes=sizes, details=details), keys)


def _of_sizes(details: Details, objects: np.ndarray, sizes: np.ndarray) -> Details:
    """The folder holds each file's last version. Rows of earlier ones keep the sizes that they had."""
    rows = np.flatnonzero(details.are_of_files & ~details.bypasses)
    last_rows = np.zeros(len(sizes), np.int64)
    np.maximum.at(last_rows, objects[rows], rows)
    rows = rows[details.version[rows] == details.version[last_rows[objects[rows]]]]
    size, sent, offset, total = (
        c.copy() for c in (details.size, details.sent, details.offset, details.total)
    )
    real = sizes[objects[rows]]
    is_whole = (details.status[rows] == 200) & (sent[rows] == size[rows])
    offset[rows] = np.minimum(offset[rows], real - 1)
    sent[rows] = np.where(is_whole, real, np.minimum(sent[rows], real - offset[rows]))
    size[rows], total[rows] = real, real * (total[rows] > 0)
    return replace(details, size=size, sent=sent, offset=offset, total=total)


def _path_of(name: str) -> str:
    return _ROOT.sub("", name).replace(RAW_BYTE, "%")


def _find(path: str, by_path: dict[str, str]) -> str | None:
    """A log gives a URL's path; a table may give the file's name as it is."""
    decoded = unquote(path.partition("?")[0], errors="surrogateescape")
    spellings = (decoded, path, f"{decoded.rstrip('/')}/index.html".lstrip("/"))
    return next(filter(None, (by_path.get(_comparable(spelling)) for spelling in spellings)), None)


def _comparable(path: str) -> str:
    return unicodedata.normalize("NFC", path.removeprefix("./"))


def _rekeyed(workload: Workload, keys: list[str] | list[str | None]) -> Workload:
    """Names with the same key become one object."""
    numbers: dict[str, int] = {}
    renumbered = np.array(
        [0 if key is None else numbers.setdefault(key, len(numbers)) for key in keys], np.int32
    )
    sizes = np.zeros(len(numbers), np.int64)
    np.maximum.at(sizes, renumbered, workload.sizes)
    return replace(workload, objects=renumbered[workload.objects], sizes=sizes, names=list(numbers))
