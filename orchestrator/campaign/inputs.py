"""The files that an experiment names: their digests, which identify it, and their copies in its folder."""

import hashlib
import io
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from ruamel.yaml import YAML

from orchestrator.config.document import Document
from orchestrator.config.policies import PolicyEntry
from orchestrator.config.section import AddedLater, Place
from orchestrator.errors import InputError
from orchestrator.results.analysis.metrics import paper_metrics
from orchestrator.results.storage import replacing
from orchestrator.runs.run import Run
from orchestrator.workloads.traces.files import trace_files

MAX_COPIED_BYTES = 2**30
# A change to these leaves a run's metrics as they are.
NOT_OF_A_RUN = ("policies", "seeds", "sweep", "expect", "metrics", "name", "influxdb")
# Keys whose text is a name, even if a file happens to be called the same.
_NAMES = ("name", "label", "policy", "below", "above", "expect")


def paths_in(value: Any, place: Place = ()) -> Iterator[tuple[Place, Path]]:
    if isinstance(value, Path):
        yield place, value
    elif isinstance(value, PolicyEntry):
        yield from paths_in(_fields(value) | value.option_files, place)
    elif isinstance(value, BaseModel | dict):
        for key, item in (value if isinstance(value, dict) else _fields(value)).items():
            yield from paths_in(item, (*place, key))
    elif isinstance(value, list | tuple):
        for number, item in enumerate(value):
            yield from paths_in(item, (*place, number))


def files_at(place: Place, path: Path) -> list[Path]:
    """The files to read for the path at `place` in a playbook. Of a catalogue, only the listing is read."""
    if "catalogue" not in place:
        return trace_files(path) if "trace" in place else [path]
    if not path.is_dir():
        raise InputError(f"{path}: there is no such folder. Give its path relative to the playbook")
    return []


class Inputs:
    """What an experiment reads is known by its content, so that it stays the same when it is moved."""

    def __init__(self, runs: list[Run]) -> None:
        sections = {id(part): part for run in runs for part in (run.playbook, run.entry)}
        places = {path: place for section in sections.values() for place, path in paths_in(section)}
        self._files = {path: files_at(place, path) for path, place in sorted(places.items())}
        of_inventories = list(paths_in({id(run.inventory): run.inventory for run in runs}))
        self._files |= {path: [path] for place, path in of_inventories if place[-2:] == ("series", "file")}
        self._digests = {path: _digest(path, files) for path, files in self._files.items()}
        self._named = {*places, *(path for _, path in of_inventories)}

    def identity(self, run: Run) -> dict[str, str]:
        """Digests of all that decides a run's metrics, by the part of the experiment that it is."""
        parts = {key: value for key, value in _fields(run.playbook).items() if key not in NOT_OF_A_RUN} | {
            "inventory": {k: value for k, value in _fields(run.inventory).items() if k not in NOT_OF_A_RUN},
            "policies": [run.entry, run.entry.identifying_options() | run.entry.option_files, run.label],
            "seeds": run.seed,
            "metrics": sorted(paper_metrics().keys() & set(run.playbook.named_metrics())),
        }
        texts = {name: json.dumps(part, default=self._plain) for name, part in parts.items()}
        return {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in texts.items()}

    def describe(self) -> list[dict[str, Any]]:
        return [
            {"name": path.name, "sha256": digest, "copy": self._copy_of(path)}
            for path, digest in self._digests.items()
        ]

    def copy_into(self, folder: Path) -> None:
        for path, files in self._files.items():
            for file in files if self._copy_of(path) else ():
                target = folder / self._home_of(path) / file.relative_to(path.parent)
                if not target.exists():
                    target.parent.mkdir(parents=True, exist_ok=True)
                    with replacing(target) as partial:
                        shutil.copyfile(file, partial)

    def relocated(self, document: Document) -> str:
        """The file's text with its paths leading to the copies, or else made absolute."""

        def move(value: Any, key: str) -> Any:
            if isinstance(value, dict):
                return {name: move(item, name) for name, item in value.items()}
            if isinstance(value, list):
                return [move(item, key) for item in value]
            if not isinstance(value, str) or key in _NAMES or (key == "policies" and value[-3:] != ".py"):
                return value
            path = (document.path.parent / os.path.expanduser(value)).absolute()
            return (self._copy_of(path) or str(path)) if path in self._named else value

        yaml, text = YAML(typ="safe", pure=True), io.StringIO()
        yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
        yaml.dump(move(document.data, ""), text)
        return text.getvalue()

    def _home_of(self, path: Path) -> str:
        return f"inputs/{self._digests[path][:12]}"

    def _copy_of(self, path: Path) -> str | None:
        files = self._files.get(path)
        if not files or sum(file.stat().st_size for file in files) > MAX_COPIED_BYTES:
            return None
        if path.name in ("", "..") or not all(file.is_relative_to(path.parent) for file in files):
            return None  # a pattern over several folders
        return f"{self._home_of(path)}/{path.name}"

    def _plain(self, value: Any) -> Any:
        if isinstance(value, Path):
            return self._digests.get(value, value.name)
        return _fields(value) if isinstance(value, BaseModel) else str(value)


def _fields(model: BaseModel) -> dict[str, Any]:
    return {
        name: getattr(model, name)
        for name, field in type(model).model_fields.items()
        if AddedLater not in field.metadata
        or getattr(model, name) != field.get_default(call_default_factory=True)
    }


def digest_of_listing(folder: Path) -> str:
    return _digest(folder, [])


def _digest(path: Path, files: list[Path]) -> str:
    """Of the bytes of the files; with none, of the names and sizes in the folder."""
    digest = hashlib.sha256()
    try:
        for file in filter(Path.is_file, [] if files else sorted(path.rglob("*"))):
            digest.update(ascii((file.relative_to(path).as_posix(), file.stat().st_size)).encode())
        for file in files:
            if not file.is_file():
                raise InputError(
                    f"{file}: this is not a regular file, and Edgebed must read it more than once. Save its "
                    "contents to a regular file"
                )
            with file.open("rb") as stream:
                while block := stream.read(2**20):
                    digest.update(block)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot read it: {error.strerror}") from None
    return digest.hexdigest()
