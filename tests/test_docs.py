"""The manual's links lead somewhere, and it names every command and key."""

import json
import re
from pathlib import Path

import pytest

from harness.command import orchestrator

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_a_file_and_a_heading(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists()
        assert not anchor or anchor in anchors(path)


def test_every_command_is_listed():
    listed = orchestrator("--help").stdout.partition("Commands:")[2]
    commands = re.findall(r"^  (\w+)", listed, re.MULTILINE)
    page = (ROOT / "docs" / "commands.md").read_text()
    assert len(commands) > 10
    assert [command for command in commands if f"`{command}" not in page] == []


@pytest.mark.parametrize("kind", ["inventory", "playbook"])
def test_every_key_is_described(kind):
    def keys(schema):
        if isinstance(schema, dict):
            yield from schema.get("properties", ())
            schema = list(schema.values())
        for part in schema if isinstance(schema, list) else ():
            yield from keys(part)

    schema = json.loads((ROOT / "schemas" / f"{kind}.schema.json").read_text())
    words = set(re.findall(r"\w+", " ".join(page.read_text() for page in PAGES)))
    assert set(keys(schema)) - words == set()
