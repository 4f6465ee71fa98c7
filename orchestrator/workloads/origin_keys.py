"""Ties a trace's names to the objects of a real origin."""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from orchestrator.config.text import RAW_BYTE
from orchestrator.errors import InputError
from orchestrator.workloads.catalogue import list_folder
from orchestrator.workloads.notices import warn_once
from orchestrator.workloads.traces.rows import shown
from orchestrator.workloads.workload import Workload

_ROOT = re.compile(r"^(?:[a-zA-Z][a-zA-Z0-9+.-]*://[^/?#]*)?/?")
_STRAY_PERCENT = re.compile(r"%(?![0-9a-fA-F]{2})")


def at_url(workload: Workload, names: list[str]) -> Workload:
    """Names are asked for as written, query included; only what a URL cannot hold is encoded."""
    paths = (_STRAY_PERCENT.sub("%25", _path_of(name)) for name in names)
    return _rekeyed(workload, [quote(path, safe="%/?:@!$&'()*+,;=") for path in paths])


def in_folder(workload: Workload, names: list[str], folder: Path, source: str) -> Workload:
    """Sizes become the files' own. Requests for what the folder lacks are left out, with a warning."""
    files = list_folder(folder)
    by_path = {_comparable(unquote(key, errors="surrogateescape")): key for key in files}
    keys = [_find(_path_of(name), by_path) for name in names]
    found = np.array([key is not None for key in keys])[workload.objects]
    if not found.all():
        example = shown(names[workload.objects[found.argmin()]])
        if not found.any():
            raise InputError(
                f"{source}: none of its objects, such as {example}, is a file in {folder}. "
                "Name the folder that its paths start from, or none, to have files generated"
            )
        missing = np.count_nonzero(~found)
        warn_once(
            f"{source}: left out {missing:,} requests for what is no file in {folder}, such as {example}"
        )
        workload = workload.take(found)
        workload = replace(workload, times=workload.times - workload.times[0])
    return _rekeyed(replace(workload, sizes=np.array([files.get(key or "", 0) for key in keys])), keys)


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
