import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from orchestrator.cli.schema import inventory_schema, playbook_schema

ROOT = Path(__file__).parents[2]
SCHEMAS = {"inventory": inventory_schema, "playbook": playbook_schema}


def problems(kind, content):
    return [error.message for error in Draft202012Validator(SCHEMAS[kind]()).iter_errors(content)]


@pytest.mark.parametrize("kind", SCHEMAS)
def test_the_shipped_schema_is_current(kind):
    schema, path = SCHEMAS[kind](), f"schemas/{kind}.schema.json"
    Draft202012Validator.check_schema(schema)
    assert json.loads((ROOT / path).read_text()) == schema, f"run: orchestrator schema {kind} > {path}"


@pytest.mark.parametrize(("kind", "folder"), [("inventory", "inventory"), ("playbook", "playbooks")])
def test_every_example_passes(kind, folder):
    examples = {path: YAML(typ="safe", pure=True).load(path) for path in (ROOT / folder).rglob("*.yaml")}
    assert examples
    for path, content in examples.items():
        assert problems("inventory" if "nodes" in content else kind, content) == [], path


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("inventory", {"nodes": {"a": {"cahce": 1}}}),
        ("inventory", {"name": "no nodes"}),
        ("playbook", {"policies": ["lru"], "route": "sideways"}),
        ("playbook", {"policies": [{"name": "maac", "feedback": "gossip"}]}),
        ("playbook", {"policies": [{"name": "lru", "feedback": "weights"}]}),
    ],
)
def test_a_mistake_does_not(kind, content):
    assert problems(kind, content)
