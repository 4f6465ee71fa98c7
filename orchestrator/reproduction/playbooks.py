"""Writes the files of a paper's experiments, so that `simulate` or `run` can also be given them."""

import io
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from orchestrator.config.document import Document
from orchestrator.config.examples import examples_folder
from orchestrator.reproduction.paper import Experiment
from orchestrator.results.storage import writable, write_text


def write_files(experiment: Experiment, folder: Path) -> tuple[Path, Path]:
    """Returns the inventory and the playbook."""
    examples = examples_folder() / "playbooks" / "papers"
    data = changed(Document.read(examples / experiment.playbook).data, experiment.changes)
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.dump(data, text)
    playbook = folder / f"{experiment.name}.yaml"
    with writable(folder):
        folder.mkdir(parents=True, exist_ok=True)
        write_text(playbook, text.getvalue())
        code = [path.name for path in examples.glob("*.py") if path.name in text.getvalue()]
        for name in [experiment.inventory, *code]:
            shutil.copyfile(examples / name, folder / name)
    return folder / experiment.inventory, playbook


def changed(data: Any, changes: Any) -> Any:
    if not isinstance(changes, Mapping):
        return changes
    merged = dict(data) if isinstance(data, Mapping) else {}
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        else:
            merged[key] = changed(merged.get(key), value)
    return merged
