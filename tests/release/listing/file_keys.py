"""The keys of inventories and playbooks, with their defaults and the words that they may take."""

import json

from harness.command import orchestrator


def file_keys(_folder):
    for kind in ("inventory", "playbook"):
        schema = json.loads(orchestrator("schema", kind).stdout)
        yield from _keys(kind, schema, schema["$defs"])


def _keys(path, schema, sections):
    if "$ref" in schema:
        yield from _keys(path, sections[schema["$ref"].rpartition("/")[2]], sections)
    yield path
    if "default" in schema:
        yield f"{path} defaults to {json.dumps(_as_number(schema['default']))}"
    words = [*schema.get("enum", ()), *schema.get("examples", ()), *filter(None, [schema.get("const")])]
    yield from (f"{path} may be {word}" for word in words)
    yield from (f"{path} requires {key}" for key in schema.get("required", ()))
    yield from (f"{path}.{key}" for key in schema.get("propertyNames", {}).get("enum", ()))
    parts = [(f"{path}.{key}", part) for key, part in schema.get("properties", {}).items()]
    parts += [(path, part) for part in schema.get("anyOf", ())]
    parts += [(f"{path}.*", schema.get("additionalProperties")), (f"{path}[]", schema.get("items"))]
    for options in schema.get("allOf", ()):
        parts.append((f"{path}({options['if']['properties']['name']['const']})", options["then"]))
    for place, part in parts:
        if isinstance(part, dict):
            yield from _keys(place, part, sections)


def _as_number(value):
    """1 and 1.0 are the same default."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
