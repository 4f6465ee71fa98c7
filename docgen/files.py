"""A reference page is written by hand, except between `<!-- generated: NAME -->` and `<!-- end -->`."""

import json
import re
from pathlib import Path

from docgen.commands import command_blocks
from docgen.keys import key_blocks
from orchestrator.cli.schema import inventory_schema, playbook_schema
from orchestrator.config.inventory import Inventory
from orchestrator.config.playbook import Playbook

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(r"<!-- generated: ([^>]+) -->.*?<!-- end -->", re.DOTALL)


class PageError(Exception):
    pass


def generated_files() -> dict[Path, str]:
    """The text that each file should have."""
    inventory = key_blocks(Inventory)
    # An event takes a link's keys, which the inventory's page lists.
    playbook = {name: block for name, block in key_blocks(Playbook).items() if name not in inventory}
    pages = {"commands": command_blocks(), "inventory-keys": inventory, "playbook-keys": playbook}
    files = {}
    for name, blocks in pages.items():
        path = ROOT / "docs" / f"{name}.md"
        files[path] = filled(f"docs/{name}.md", path.read_text(encoding="utf-8"), blocks)
    for kind, schema in ("inventory", inventory_schema()), ("playbook", playbook_schema()):
        files[ROOT / "schemas" / f"{kind}.schema.json"] = json.dumps(schema, indent=1) + "\n"
    return files


def filled(page: str, text: str, blocks: dict[str, str]) -> str:
    placed = _BLOCK.findall(text)
    for name in placed:
        if name not in blocks:
            raise PageError(f"{page} has a block '{name}', but the code has no such thing. Remove the block")
    for name in blocks:
        if name not in placed:
            raise PageError(
                f"{page} has no block for '{name}'. Add the two lines `<!-- generated: {name} -->` and "
                "`<!-- end -->` where it belongs, and run `make reference`"
            )
    return _BLOCK.sub(
        lambda found: f"<!-- generated: {found[1]} -->\n\n{blocks[found[1]]}\n\n<!-- end -->", text
    )
