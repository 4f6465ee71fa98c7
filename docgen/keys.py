"""A table of keys for each section of an inventory or playbook, from the models."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from docgen.markdown import alternatives, table
from orchestrator.config import units
from orchestrator.config.section import Section
from orchestrator.config.services import WebAddress

_PLAIN = {bool: "boolean", int: "integer", float: "number", str: "text", Path: "path"}
_NAMED = {
    "size": units.Size,
    "duration": units.Duration,
    "rate": units.Rate,
    "share": units.Share,
    "count": units.Count,
    "URL": WebAddress,
}
_UNITS: dict[str, dict[str, float]] = {
    "size": {"GiB": 2**30, "MiB": 2**20, "KiB": 2**10, "B": 1},
    "duration": {"h": 3600, "s": 1},
    "rate": {"Mbit": 1e6, "kbit": 1e3, "bit": 1},
}


def key_blocks(root: type[Section]) -> dict[str, str]:
    """By the name of the model. A key is listed under the model that declares it, and not where inherited."""
    headings = ("Key", "Type", "Default", "Meaning")
    return {
        model.__name__: table(headings, [_row(*key) for key in own_keys(model).items()])
        for model in models(root)
        if _adds_keys(model)
    }


def models(root: type[Section]) -> list[type[Section]]:
    """`root`, the sections within it, and their base classes."""
    found = [root]
    for model in found:
        within = [part for field in model.model_fields.values() for part in _parts(field.annotation)]
        for each in (*model.__bases__, *within):
            if _is_section(each) and each is not Section and each not in found:
                found.append(each)
    return found


def own_keys(model: type[Section]) -> dict[str, FieldInfo]:
    """Excluded fields are filled in by Edgebed, and are no keys."""
    return {
        name: field
        for name, field in model.model_fields.items()
        if name in model.__annotations__ and not field.exclude
    }


def _adds_keys(model: type[Section]) -> bool:
    inherited = {name for base in model.__mro__[1:] for name in getattr(base, "model_fields", ())}
    return bool(own_keys(model).keys() - inherited)


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _is_section(annotation: Any) -> bool:
    return get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Section)


def _row(name: str, field: FieldInfo) -> tuple[str, str, str, str]:
    kind = _type(field.annotation, field.metadata)
    return f"`{field.alias or name}`", kind, _default(name, field, kind), field.description or ""


def _type(annotation: Any, metadata: Sequence[Any] = ()) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type(arguments[0], arguments[1:])
    for name, named in _NAMED.items():
        if any(hasattr(mark, "func") and mark in metadata for mark in get_args(named)[1:]):
            return name
    if origin in (Union, UnionType):
        return alternatives([_type(each) for each in arguments if each is not NoneType])
    if origin is Literal:
        return alternatives([f"`{word}`" for word in arguments])
    if origin is dict or _is_section(annotation):
        return "mapping"
    if origin is list or Ellipsis in arguments:
        return "list"
    if origin is tuple:
        return f"[{', '.join(map(_type, arguments))}]"
    return _PLAIN[annotation]


def _default(name: str, field: FieldInfo, kind: str) -> str:
    if field.is_required():
        # A `name` is filled in from the name of a file, before the model sees it.
        return "" if name == "name" else "required"
    value = field.get_default(call_default_factory=True)
    if value is None or isinstance(value, Section) or value in ((), [], {}):
        return ""
    return f"`{_as_written(value, kind)}`"


def _as_written(value: Any, kind: str) -> str:
    if isinstance(value, list | tuple):
        items = [_as_written(item, kind.strip("[]").partition(",")[0]) for item in value]
        return items[0] if items[1:] == items[:1] else f"[{', '.join(items)}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value
    if kind == "share" and value:
        return f"{value * 100:g}%"
    for unit, factor in _UNITS.get(kind, {}).items():
        if value and value % factor == 0:
            return f"{value / factor:g}{unit}"
    return f"{value:g}"
