"""Reads the steps of a tutorial from its code blocks.

A `sh` block has commands, one on a line, and the `text` block after it has their output. Any other block is a
file. The reader writes it if the paragraph before it says "Save this ... as `PATH`".

A comment before a block says the rest:

    <!-- not run: REASON -->      the test leaves this block out
    <!-- shows: PATH -->          the block is all or part of a file that `init` wrote
    <!-- exit status: 2 -->       the command fails on purpose
    <!-- varies: latencies -->    the output is exact but for its milliseconds
    <!-- varies: numbers -->      any number in the output may differ, and so may the order of its lines
"""

import re
from dataclasses import dataclass
from pathlib import Path

from ruamel.yaml import YAML

DOCS = Path(__file__).parents[2] / "docs"
_BLOCK = re.compile(r"(?:^<!-- ([a-z ]+): ([^\n]*) -->\n+)?^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_SAVED = re.compile(r"Save\s+this\s[^`]*?\bas\s+`([^`]+)`")


@dataclass
class SavedFile:
    path: str
    content: str


@dataclass
class ShownFile:
    path: str
    content: str


@dataclass
class Commands:
    place: str
    lines: list[str]
    status: int = 0
    output: str | None = None
    varies: str | None = None


def steps_of(page):
    text, steps, end = page.read_text(), [], 0
    for block in _BLOCK.finditer(text):
        note, value, language, content = block.groups()
        place = f"{page.name}:{len(text[: block.start(3)].splitlines())}"
        paragraph = text[end : block.start()].strip().rpartition("\n\n")[2]
        end = block.end()
        if note == "not run":
            continue
        if note == "shows":
            steps.append(ShownFile(value, content))
        elif language == "sh" and note in (None, "exit status"):
            steps.append(Commands(place, content.splitlines(), int(value or 0)))
        elif language == "text" and note in (None, "varies"):
            assert isinstance(steps[-1], Commands) and steps[-1].output is None, f"{place}: whose output?"
            steps[-1].output, steps[-1].varies = content, value
        elif note is None and (saved := _SAVED.search(paragraph)):
            steps.append(SavedFile(saved[1], content))
            if saved[1].startswith(".github/workflows/"):
                steps.append(Commands(place, _workflow_commands(content)))
        else:
            raise ValueError(f"{place}: what is this block for? See tests/tutorials/pages.py")
    return steps


def _workflow_commands(workflow):
    """Its other commands install Edgebed, which needs the network."""
    (job,) = YAML(typ="safe").load(workflow)["jobs"].values()
    lines = [line for step in job["steps"] for line in step.get("run", "").splitlines()]
    return [line for line in lines if line.startswith("orchestrator ")]
