"""A YAML file as plain data that remembers its lines, and validation errors that point at them."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import nodes

from orchestrator.config.section import Mistake, Place
from orchestrator.config.text import RAW_BYTE, printable
from orchestrator.config.yaml_tree import MAX_DEPTH, MAX_VALUES, compose
from orchestrator.errors import InputError, suggest

Model = TypeVar("Model", bound=BaseModel)


@dataclass
class Document:
    path: Path
    data: Any = None
    lines: dict[Place, int] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Document":
        document = cls(path)
        root = compose(path)
        if isinstance(root, nodes.SequenceNode):
            root = _only_item(path, root)
        if not isinstance(root, nodes.MappingNode):
            raise InputError(f"{path}:1: expected `key: value` lines. `orchestrator init` writes examples")
        document.data = document._plain(root, ())
        return document

    def validate(self, model: type[Model], data: Any = None) -> Model:
        """`data` stands in for the file's own, after a sweep has changed some of it."""
        try:
            return model.model_validate(
                self.data if data is None else data, context={"folder": self.path.parent}
            )
        except ValidationError as error:
            messages = dict.fromkeys(str(self.error(*explain(problem))) for problem in error.errors())
            raise InputError("\n".join(list(messages)[:10])) from None

    def error(self, message: str, place: Place = ()) -> InputError:
        known: Place = ()
        for step in place:  # steps that the file lacks come from short forms, defaults and unions
            if (*known, step) in self.lines:
                known = (*known, step)
        dotted = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in known)[1:]
        text = f"{self.path}:{self.lines.get(known, 1)}: {dotted[:200] + ': ' if dotted else ''}{message}"
        return InputError("\n".join(map(printable, text.split("\n"))))

    def _plain(self, node: nodes.Node, place: Place) -> Any:
        self.lines.setdefault(place, node.start_mark.line + 1)
        if len(place) > MAX_DEPTH or len(self.lines) > MAX_VALUES:
            limits = f"the file has over {MAX_DEPTH} levels of nesting or {MAX_VALUES} values"
            raise self.error(f"{limits}. Remove aliases that repeat themselves", place[:1])
        if not re.fullmatch(r"tag:yaml.org,2002:\w+", str(node.tag)):
            raise self.error(f"tags such as {node.tag} are not read. Remove it, or quote the value", place)
        if isinstance(node, nodes.SequenceNode):
            return [self._plain(item, (*place, n)) for n, item in enumerate(node.value)]
        if isinstance(node, nodes.MappingNode):
            return self._mapping(node, place)
        assert isinstance(node, nodes.ScalarNode)
        text = self._text(node, place)
        return text if node.style else _scalar(text)

    def _text(self, node: nodes.ScalarNode, place: Place) -> str:
        if RAW_BYTE in node.value:  # in a comment it does no harm
            raise self.error("this is not UTF-8 text. Save the file as UTF-8", place)
        try:  # JSON spells a rare character as two escapes
            text = node.value.encode("utf-16", "surrogatepass").decode("utf-16")
        except UnicodeError:
            text = "\0"
        if "\0" in text:
            raise self.error(
                "a backslash escape here does not give a valid character. Use single "
                "quotes, which keep a \\ as it is",
                place,
            )
        return text

    def _mapping(self, node: nodes.MappingNode, place: Place) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, nodes.ScalarNode):
                raise self.error("a key must be a plain name. Put it in quotes", place)
            self.lines[(*place, key.value)] = key.start_mark.line + 1
            name = self._text(key, (*place, key.value))
            below = (*place, name)
            if name in own:
                raise self.error("this key appears twice. Remove one of them", below)
            plain = self._plain(value, below)
            if name != "<<":
                own[name] = plain
                continue
            for source in plain if isinstance(plain, list) else [plain]:
                if not isinstance(source, dict):
                    raise self.error("`<<` can merge only mappings. Give it the alias of a mapping", below)
                merged = source | merged
        return merged | own


def _only_item(path: Path, items: nodes.SequenceNode) -> nodes.Node:
    """Some tools export a single record as an array of one."""
    if len(items.value) != 1 or not isinstance(items.value[0], nodes.MappingNode):
        raise InputError(
            f"{path}:{items.start_mark.line + 1}: the whole file is a list, or a JSON array. "
            "Write `key: value` lines, or one {...}; `orchestrator init` writes examples"
        )
    return items.value[0]


def _scalar(text: str) -> Any:
    """Text becomes a number only if nothing is lost, so `01` and `1.10` can still be names."""
    if text in ("", "~", "null", "Null", "NULL"):
        return None
    if re.fullmatch(r"-?\d{1,18}", text) and str(int(text)) == text:
        return int(text)
    if re.fullmatch(r"-?\d+\.\d+", text) and str(float(text)) == text:
        return float(text)
    return text


def explain(problem: Any) -> tuple[str, Place]:
    """One of pydantic's errors, as a message and the place that it is about."""
    place, cause = problem["loc"], problem.get("ctx", {}).get("error")
    if isinstance(cause, Mistake):
        return str(cause), (*place, *cause.place)
    if cause is not None:
        return str(cause), place
    found = repr(problem["input"])[:60]
    if problem["type"] == "missing":
        return f"'{place[-1]}' is missing. Add it", place
    if problem["type"] == "literal_error":
        valid = re.findall(r"'([^']*)'", problem["ctx"]["expected"])
        return f"{found} is not known. {suggest(problem['input'], valid)}", place
    if problem["type"] in ("model_type", "dict_type"):
        return f"expected keys and values, as in {{key: value}}, not {found}", place
    return f"{problem['msg'].replace('Input should', 'should')}, not {found}", place
