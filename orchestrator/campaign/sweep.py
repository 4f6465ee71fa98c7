"""A playbook's `sweep`: which key of which file each axis changes, and the files at one point."""

import json
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from orchestrator.config.document import Document, explain
from orchestrator.config.inventory import Inventory
from orchestrator.config.nodes import NodeKeys
from orchestrator.config.playbook import Playbook
from orchestrator.config.policies import PolicyEntry
from orchestrator.config.section import Place
from orchestrator.config.user_code import named_or_file
from orchestrator.errors import suggest

PLAYBOOK, INVENTORY, EVERY_NODE, POLICY = "playbook", "inventory", "every node", "policy"
FIXED_KEYS = ("policies", "seeds", "sweep", "expect", "metrics", "name", "influxdb")
LEARNER_KEYS = ("checkpoint", "pretrain", "frozen")

Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Choice:
    """One value of one swept key."""

    key: str
    target: str
    position: int  # in the key's list
    written: Any

    @property
    def option(self) -> str:
        return self.key.removeprefix("policy.")

    @property
    def text(self) -> str:
        return self.written if isinstance(self.written, str) else json.dumps(self.written).replace('"', "")

    def applies_to(self, entry: PolicyEntry) -> bool:
        return self.target != POLICY or self.option in sweepable_options(entry)

    def apply(self, data: dict[str, Any]) -> None:
        """Change the data of the file, or of the policy's entry, that this key belongs to."""
        if self.target != EVERY_NODE:
            _set(data, self.option if self.target == POLICY else self.key, deepcopy(self.written))
            return
        _set(data, f"defaults.{self.key}", deepcopy(self.written))
        for node in data["nodes"].values() if isinstance(data.get("nodes"), dict) else ():
            *parents, last = self.key.split(".")
            for step in parents:
                node = node.get(step) if isinstance(node, dict) else None
            if isinstance(node, dict):
                node.pop(last, None)

    def resolved(self, inventory: Inventory, playbook: Playbook, entry: PolicyEntry) -> Any:
        """The value in base units (`10MiB` in bytes) where it is a plain one, else as written."""
        if self.target == POLICY:
            value = (
                getattr(entry, self.option) if self.option in LEARNER_KEYS else entry.options()[self.option]
            )
        elif self.target == EVERY_NODE:
            value = _get(inventory.defaults, self.key)
        else:
            value = _get(playbook if self.target == PLAYBOOK else inventory, self.key)
        parts = value if isinstance(value, list | tuple) else [value]
        if all(isinstance(part, int | float | str) for part in parts):
            return list(value) if isinstance(value, tuple) else value
        return self.written


def sweepable_options(entry: PolicyEntry) -> list[str]:
    return [*entry.option_names(), *(LEARNER_KEYS if entry.policy.learns else ())]


def read_axes(playbook: Document, sweep: dict[str, list[Any]]) -> list[list[Choice]]:
    axes = []
    for key, values in sweep.items():
        target = _target(playbook, key)
        axes.append([Choice(key, target, position, value) for position, value in enumerate(values)])
    return axes


def _target(playbook: Document, key: str) -> str:
    first = key.partition(".")[0]
    if first in FIXED_KEYS:
        remedy = "Sweep `policy.OPTION`" if first == "policies" else "Remove this key"
        raise playbook.error(f"`{first}` cannot be swept. {remedy}", ("sweep", key))
    if first == POLICY:
        return POLICY
    targets = dict.fromkeys(NodeKeys.model_fields, EVERY_NODE)
    targets |= dict.fromkeys(Inventory.model_fields, INVENTORY) | dict.fromkeys(
        Playbook.model_fields, PLAYBOOK
    )
    if first not in targets:
        remedy = suggest(first, [POLICY, *(targets.keys() - set(FIXED_KEYS))])
        raise playbook.error(
            f"neither file has a key '{first}'. {remedy} Write a nested key with dots, as in "
            "workload.zipf.alpha",
            ("sweep", key),
        )
    return targets[first]


def validate_at(
    document: Document,
    model: type[Model],
    choices: Sequence[Choice],
    playbook: Document,
    place: Place = (),
) -> Model:
    """The part of `document` at `place`, with `choices` made. A mistake is blamed on what brought it in."""

    def changed(chosen: Iterable[Choice]) -> Any:
        data = document.data
        for step in place:
            data = data[step]
        data = deepcopy(PolicyEntry.expand(data) if model is PolicyEntry else data)
        for choice in chosen:
            try:
                choice.apply(data)
            except LookupError as error:
                raise playbook.error(error.args[0], ("sweep", choice.key)) from None
        return data

    def problems(chosen: Iterable[Choice]) -> list[tuple[str, Place]]:
        try:
            model.model_validate(changed(chosen), context={"folder": document.path.parent})
        except ValidationError as error:
            return [explain(problem) for problem in error.errors()]
        return []

    try:
        return model.model_validate(changed(choices), context={"folder": document.path.parent})
    except ValidationError as error:
        problem = explain(error.errors()[0])
    for choice in choices:
        if problem not in problems(other for other in choices if other is not choice):
            raise playbook.error(problem[0], ("sweep", choice.key, choice.position))
    if not place:
        document.validate(model, changed(choices))  # it lists all the file's own mistakes
    raise document.error(problem[0], (*place, *problem[1]))


def beside(choice: Choice, folder: Path) -> Choice:
    """A swept folder is named by the playbook, so it is relative to that, not to the inventory."""
    if choice.key != "origin.folder" or not isinstance(choice.written, str):
        return choice
    path = (folder / Path(choice.written).expanduser()).absolute()
    return Choice(choice.key, choice.target, choice.position, str(path))


def _split(key: str, names: Iterable[str]) -> tuple[str, str]:
    """The first step of a dotted key, and the rest. A node's name may itself hold dots."""
    whole = [name for name in names if f"{key}.".startswith(f"{name}.")]
    step = max(whole, key=len, default=key.partition(".")[0])
    return step, key[len(step) + 1 :]


def _set(data: Any, key: str, value: Any, parent: str = "") -> None:
    step: Any
    step, rest = _split(key, data if isinstance(data, dict) else ())
    if isinstance(data, list):
        if not step.isdecimal() or int(step) >= len(data):
            raise LookupError(f"`{parent}` has no item '{step}'. Its {len(data)} items are numbered from 0")
        step = int(step)
    elif parent == "nodes" and step not in data:
        raise LookupError(f"no node is named '{step}'. {suggest(step, data)}")
    if not rest:
        data[step] = value
        return
    below = data[step] if isinstance(data, list) else data.get(step)
    if (parent, step) == ("workload", "generator"):
        below = named_or_file(below)
    if below not in (None, "lockstep") and not isinstance(below, dict | list):
        raise LookupError(f"`{step}` is written as {below!r}, which has no keys. Write it as {{key: value}}")
    data[step] = deepcopy(below) if isinstance(below, dict | list) else {}
    _set(data[step], rest, value, step)


def _get(value: Any, key: str) -> Any:
    """None where the key is part of a short form that the model does not keep."""
    while key and isinstance(value, BaseModel | dict | list | tuple):
        parts = (
            {str(n): item for n, item in enumerate(value)} if isinstance(value, list | tuple) else dict(value)
        )
        step, key = _split(key, parts)
        value = parts.get(step)
    return None if key else value
