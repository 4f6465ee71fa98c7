"""The manual's links lead somewhere, its reference matches the code, and it builds into a site."""

import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from docgen.commands import commands
from docgen.files import PageError, filled, generated_files
from docgen.keys import models, own_keys
from orchestrator.config.inventory import Inventory
from orchestrator.config.playbook import Playbook

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))


def prose(page):
    return re.sub(r"^ *(```+).*?^ *\1$", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them. A heading that repeats an earlier one gets a number."""
    found, seen = [], Counter()
    for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", heading)
        anchor = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
        found.append(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
        seen[anchor] += 1
    return found


@pytest.mark.parametrize("page", [ROOT / "README.md", *MANUAL], ids=lambda page: page.stem)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        path = page.parent / target if target else page
        assert path.exists()
        assert page not in MANUAL or path.resolve().is_relative_to(DOCS.resolve()), "the site has only docs/"
        assert not anchor or anchor in anchors(path), f"{path.name} has no heading for #{anchor}"


def test_every_key_has_a_description():
    bare = [
        f"{model.__name__}.{name}"
        for model in {*models(Inventory), *models(Playbook)}
        for name, field in own_keys(model).items()
        if not field.description
    ]
    assert bare == [], "give each a Field(description=...), and run `make reference`"


def test_every_option_of_a_policy_has_a_description_and_a_page_that_names_it():
    schema = json.loads((ROOT / "schemas" / "playbook.schema.json").read_text())
    policies = [each["then"]["properties"] for each in schema["$defs"]["PolicyEntry"]["anyOf"][0]["allOf"]]
    options = [(name, option) for each in policies for name, option in each.items() if option is not True]
    words = set(re.findall(r"\w+", " ".join(page.read_text() for page in MANUAL)))
    assert len(options) > 100
    assert {name for name, option in options if not option["description"] or name not in words} == set()


def test_every_command_argument_and_option_has_help():
    found = commands()
    bare = [name for name, command in found.items() if not command.help]
    bare += [f"{name} {each.name}" for name in found for each in found[name].params if not each.help]
    assert len(found) > 10
    assert bare == [], "give each a help text, and run `make reference`"


def test_the_generated_reference_is_current():
    stale = [path.name for path, text in generated_files().items() if path.read_text("utf-8") != text]
    assert stale == [], "run `make reference`"


def test_a_page_must_have_a_block_for_all_that_the_code_has_and_no_other():
    page = "Before\n<!-- generated: run -->\nold\n<!-- end -->\nAfter"
    assert filled("page.md", page, {"run": "new"}) == page.replace("old", "\nnew\n")
    with pytest.raises(PageError, match="no block for 'walk'"):
        filled("page.md", page, {"run": "", "walk": ""})
    with pytest.raises(PageError, match="has a block 'run'"):
        filled("page.md", page, {})


def test_every_page_is_in_the_navigation_once():
    """The site's builder does not check this."""
    listed = re.findall(r"(\S+\.md)$", (ROOT / "mkdocs.yml").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(page.relative_to(DOCS).as_posix() for page in MANUAL), "see mkdocs.yml"


@pytest.mark.skipif(sys.version_info < (3, 11), reason="Zensical needs Python 3.11")
def test_the_site_builds_strictly_with_githubs_anchors_and_nothing_from_other_hosts(tmp_path):
    shutil.copytree(DOCS, tmp_path / "docs")
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    command = [sys.executable, "-m", "zensical", "build", "--strict"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, re.sub(r"\x1b\[[\d;]*m", "", done.stdout + done.stderr)
    for page in MANUAL:
        html = (tmp_path / "site" / page.relative_to(DOCS).with_suffix(".html")).read_text()
        assert re.findall(r'<h\d id="([^"]*)"', html) == anchors(page), f"{page.name}: reword that heading"
        assert re.findall(r'<(?!a )\w+ [^>]*(?:src|href)="(?:https?:)?//[^"]*', html) == []
    assert "lockstep" in (tmp_path / "site" / "search.json").read_text()
