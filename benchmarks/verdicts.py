"""Writes the tables and figures of docs/verdicts.md from the output of full `orchestrator reproduce` runs."""

import argparse
import json
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from PIL import Image

from orchestrator.reproduction.claims import Form
from orchestrator.reproduction.outputs import VERDICTS

DOCS = Path(__file__).parents[1] / "docs"


def table(rows: list[list[str]]) -> str:
    header, *body = ("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows)
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def claim_row(claim: dict[str, Any]) -> list[str]:
    findings = (claim["findings"].get(form.value) for form in Form)
    cells = [f"**{each['verdict']}**: {each['measured']}" if each else "–" for each in findings]
    return [claim["claim"] + (f" ({claim['remark']})" if claim["remark"] else ""), *cells]


def as_markdown(found: dict[str, Any]) -> str:
    keys = ("points", "seeds", "requests")
    sizes = [[f"`{each['name']}`", *(f"{each[key]:,}" for key in keys)] for each in found["experiments"]]
    parts = [table([["Experiment", "Sweep points", "Seeds", "Requests in a run"], *sizes])]
    for exhibit in found["exhibits"]:
        parts.append(f"### {exhibit['number']}: {exhibit['title']}")
        if exhibit["image"]:
            parts.append(f"![{exhibit['title']}](verdicts/{found['paper']}/{Path(exhibit['image']).name})")
        else:
            parts.append(table(exhibit["table"]))
        parts += [exhibit["note"]] if exhibit["note"] else []
        if exhibit["claims"]:
            header = ["The paper's claim", *(form.value.capitalize() for form in Form)]
            parts.append(table([header, *map(claim_row, exhibit["claims"])]))
    return "\n\n".join(parts)


def take_from(folder: Path) -> None:
    found = json.loads((folder / VERDICTS).read_text())
    if found["quick"]:
        sys.exit(f"{folder} holds a quick run, and the page takes only full ones")
    page, images = DOCS / "verdicts.md", DOCS / "verdicts" / found["paper"]
    block = rf"(?s)(<!-- from `reproduce {found['paper']}` -->\n).*?(<!-- end -->)"
    text, count = re.subn(block, lambda old: f"{old[1]}\n{as_markdown(found)}\n\n{old[2]}", page.read_text())
    if count != 1:
        sys.exit(f"{page} needs one block that matches {block}")
    page.write_text(text)
    shutil.rmtree(images, ignore_errors=True)
    images.mkdir(parents=True)
    for image in (folder / exhibit["image"] for exhibit in found["exhibits"] if exhibit["image"]):
        Image.open(image).convert("RGB").quantize(128).save(images / image.name, optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    for each in parser.parse_args().folders:
        take_from(each)
