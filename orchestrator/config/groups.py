"""From nodes as they are written to one entry for each: `defaults` filled in, `count` spelt out."""

from typing import Any

from pydantic import ValidationError

from orchestrator.config.document import explain
from orchestrator.config.nodes import Node
from orchestrator.config.section import Mistake, given

MAX_NODES = 10_000
NUMBER = "{n}"  # in the text of a group's keys, stands for each node's number


def spell_out(written: dict[Any, Any], defaults: dict[str, Any]) -> dict[Any, Any]:
    nodes: dict[Any, Any] = {}
    for name, keys in written.items():
        if isinstance(keys, dict | None):  # an empty key takes the default, and is still checked for its name
            keys = _with_defaults(keys or {}, defaults)
        is_group = isinstance(keys, dict) and keys.get("count") is not None
        for member, own in (_members(name, keys) if is_group else {name: keys}).items():
            if member in nodes:
                raise Mistake(f"two nodes would be named '{member}'. Rename one", "nodes", name)
            nodes[member] = own
        if len(nodes) > MAX_NODES:
            raise Mistake(f"this makes over {MAX_NODES} nodes. Lower the count", "nodes", name)
    return nodes


def _with_defaults(keys: dict[Any, Any], defaults: dict[Any, Any]) -> dict[Any, Any]:
    """A key that has keys of its own, such as `timings`, takes its defaults one by one."""
    filled = keys | defaults | given(keys)
    for key, default in defaults.items():
        if isinstance(default, dict) and isinstance(keys.get(key), dict):
            filled[key] = _with_defaults(keys[key], default)
    return filled


def _members(name: str, keys: dict[str, Any]) -> dict[str, Any]:
    def numbered(n: int) -> dict[str, Any]:
        return {key: v.replace(NUMBER, str(n)) if isinstance(v, str) else v for key, v in keys.items()}

    try:  # Once here, so that a mistake is told once, at the group's own line.
        count = Node.model_validate(numbered(1)).count or 1
    except ValidationError as error:
        message, place = explain(error.errors()[0])
        raise Mistake(message, "nodes", name, *place) from None
    return {f"{name}-{n}": {**numbered(n), "count": None} for n in range(1, count + 1)}
