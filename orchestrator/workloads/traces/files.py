"""Finds a trace's files, and tells them from the notes and other tables that come with a download."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path, PurePath

from orchestrator.errors import InputError
from orchestrator.trace_layouts import LAYOUTS

_NOTES = re.compile(
    r"read_?me.*|(licen[cs]e|copying|disclaimer|citation|changelog|checksums?|(md5|sha\d+)(sums?)?)"
    r"(\.txt|\.cff)?|.*\.(md|rst|html?|pdf|docx?|png|jpe?g|sh|pl|py|ipynb|md5|sha\d+|crc|sig|asc)"
    r"|thumbs\.db|desktop\.ini|_(common_)?metadata|_success",
    re.IGNORECASE,
)


def trace_files(written: Path | list[Path]) -> list[Path]:
    """The files that these paths, folders and patterns name, each once."""
    found: dict[str, Path] = {}
    for path in written if isinstance(written, list) else [written]:
        for file in _expand(path):
            found.setdefault(os.path.realpath(file), file)
    return list(found.values())


def unread_folders(written: Path | list[Path], files: Sequence[Path]) -> list[Path]:
    """The folders that lie beside a folder's data."""
    named = filter(os.path.isdir, written if isinstance(written, list) else [written])
    inner = (Path(match) for folder in named for match in sorted(glob.glob(_inside(folder, "*/"))))
    read = {parent for file in files for parent in file.parents}
    return [folder for folder in inner if folder not in read]


def holds_requests(paths: Sequence[PurePath]) -> list[bool]:
    """For each of the files of a folder or an archive, by its name."""
    names = [re.sub(r"\.(gz|xz|bz2|zst)$", "", path.name) for path in paths]
    downloads = (layout.download for layout in LAYOUTS if layout.download)
    others = [other for data, other in downloads if any(re.fullmatch(data, name) for name in names)]
    unwanted = [_NOTES, *map(re.compile, others)]
    return [not any(pattern.fullmatch(name) for pattern in unwanted) for name in names]


def natural_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _expand(path: Path) -> list[Path]:
    if os.path.isdir(path):
        matches = _matches(_inside(path, "*"))
        if not any(holds_requests(matches)):  # as when an archive unpacks into a folder of its own
            matches = _matches(_inside(path, "**/*"), is_deep=True)
    elif os.path.exists(path):
        return [path]
    else:  # the folders that exist are meant literally, even with brackets in their names
        base = next((parent for parent in path.parents if os.path.isdir(parent)), Path())
        matches = _matches(_inside(base, str(path.relative_to(base))))
    if not matches:
        raise InputError(
            f"{path}: there is no such trace file. Check the path. A path in a playbook is "
            "relative to the playbook's folder"
        )
    return matches


def _inside(folder: Path, pattern: str) -> str:
    return os.path.join(glob.escape(str(folder)), pattern)


def _matches(pattern: str, *, is_deep: bool = False) -> list[Path]:
    files = filter(os.path.isfile, glob.glob(pattern, recursive=is_deep))
    return [Path(file) for file in sorted(files, key=natural_order)]
