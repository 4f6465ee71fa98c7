"""JSON Schemas of the two files as people write them, for editors. `check` has the last word."""

import dataclasses
from typing import Any

from pydantic import TypeAdapter

from agent_node.registry import load_policy
from orchestrator.config import libcachesim
from orchestrator.config.inventory import Inventory
from orchestrator.config.playbook import Playbook
from orchestrator.config.policies import policy_names
from orchestrator.config.profiles import PROFILES
from orchestrator.results.analysis.metrics import all_metrics

Schema = dict[str, Any]


def inventory_schema() -> Schema:
    schema = _as_written(Inventory.model_json_schema())
    schema["required"].remove("name")
    sections = schema["$defs"]
    for link in ("Link", "Access", "Uplink"):
        sections[link]["properties"]["profile"]["examples"] = list(PROFILES)
        _allow(sections, link, {"type": "string", "examples": list(PROFILES)})
    _allow(sections, "SeriesFile", {"type": "string"})
    _allow(sections, "Topology", {"enum": ["mesh", "ring", "grid"]})
    return _headed(schema, "Edgebed inventory")


def playbook_schema() -> Schema:
    schema = _as_written(Playbook.model_json_schema())
    sections, names = schema["$defs"], policy_names()
    for metric in (schema["properties"]["metrics"]["items"], sections["Expectation"]["properties"]["metric"]):
        metric["examples"] = list(all_metrics())
    for generator in ("Zipf", "Daily", "Vehicles"):
        sections[generator]["properties"]["size"]["anyOf"].append({"type": ["number", "string"]})
    for key in ("length", "bitrate"):
        _allow(sections["Video"]["properties"], key, {"type": ["number", "string"]})
    entry = sections["PolicyEntry"]
    del entry["required"], entry["properties"]["source"]
    entry["properties"]["name"]["examples"] = names
    entry["allOf"] = [_options_of(name, entry["properties"]) for name in names]
    _allow(sections, "PolicyEntry", {"type": "string", "examples": names})
    del sections["GeneratorEntry"]["required"]
    _allow(sections, "GeneratorEntry", {"type": "string"})
    _allow(sections, "SeriesFile", {"type": "string"})
    _allow(sections, "Pace", {"const": "lockstep"})
    _allow(sections, "Expectation", {"type": "string", "pattern": r"\s[<>]\s"})
    return _headed(schema, "Edgebed playbook")


def _options_of(name: str, common: Schema) -> Schema:
    options = (libcachesim.policy_class(None) if name == libcachesim.NAME else load_policy(name)).Options
    # This also has the class's InitVars, which are no options.
    types = _as_written(TypeAdapter(options).json_schema())["properties"]
    properties = {
        field.name: types[field.name] | {"description": field.metadata.get("help", "")}
        for field in dataclasses.fields(options)
    }
    return {
        "if": {"properties": {"name": {"const": name}}, "required": ["name"], "not": {"required": ["file"]}},
        "then": {"properties": properties | dict.fromkeys(common, True), "additionalProperties": False},
    }


def _as_written(schema: Any) -> Any:
    """A number may stand for a name, and a section may be left empty. Titles only repeat the keys."""
    if isinstance(schema, list):
        return [_as_written(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    loose = {
        key: _as_written(value) for key, value in schema.items() if key != "title" or type(value) is dict
    }
    if loose.get("type") == "string":
        loose["type"] = ["string", "number"]
    elif loose.get("type") == "object" and "required" not in loose:
        loose["type"] = ["object", "null"]
    if isinstance(loose.get("default"), dict) or loose.get("default", 0) is None:
        del loose["default"]
    return loose


def _allow(sections: Schema, name: str, short_form: Schema) -> None:
    sections[name] = {"anyOf": [sections[name], short_form]}


def _headed(schema: Schema, title: str) -> Schema:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": title, **schema}
