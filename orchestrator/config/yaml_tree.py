"""From a file to a tree of YAML nodes, within limits that are checked while it is read."""

import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.composer import Composer
from ruamel.yaml.error import MarkedYAMLError

from orchestrator.config.text import FENCE, KEEP_BYTES, RAW_BYTE, detect_encoding, printable
from orchestrator.errors import InputError

MAX_FILE_BYTES = 2 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 200_000  # counted after aliases are expanded too

# Piece of the parser's complaint -> remedy.
_REMEDIES = {
    "'\\t'": "Indent with spaces, not tabs",
    "escape": "Use single quotes, which keep a \\ as it is",
    "hexdecimal": "Use single quotes, which keep a \\ as it is",
    "another document": "Keep one document: remove the `---`",
    "alias": "Put a value that starts with * in quotes",
    "cannot start any token": "Put the value in quotes",
    "mapping values": "Check the indent, and put a value that holds `: ` in quotes",
}
_CONTROL = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]")


class _Refusal(Exception):
    """Its text starts with the line."""


class _Limited(Composer):
    def __init__(self, loader: Any = None) -> None:
        super().__init__(loader)
        self.warn_double_anchors = False  # YAML allows them
        self.levels = self.values = 0

    def get_single_node(self) -> Any:
        try:
            return super().get_single_node()
        except (ValueError, OverflowError, AssertionError):  # the parser trips on these unawares
            line = self.loader.reader.line + 1
            raise _Refusal(f"{line}: this is not valid YAML. Check escapes and `%` directives") from None

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.levels += 1
        self.values += not (parent is not None and parent.id == "mapping" and index is None)  # not a key
        if self.levels > MAX_DEPTH + 1 or self.values > MAX_VALUES:
            line = self.parser.peek_event().start_mark.line + 1
            raise _Refusal(
                f"{line}: the file has over {MAX_DEPTH} levels of nesting or {MAX_VALUES} "
                "values. Is this the right file?"
            )
        node = super().compose_node(parent, index)
        self.levels -= 1
        return node


def compose(path: Path) -> Any:
    yaml = YAML(typ="safe", pure=True)
    yaml.Composer = _Limited
    try:
        return yaml.compose(_read_text(path))
    except MarkedYAMLError as error:
        raise InputError(printable(f"{path}:{_explain(error)}")) from None
    except _Refusal as refusal:
        raise InputError(f"{path}:{refusal}") from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is over {MAX_FILE_BYTES >> 20} MiB. Is this the right file?")
    text = raw.decode(detect_encoding(raw) or "utf-8", KEEP_BYTES).replace("\ufeff", "")
    text = re.sub("\r\n?", "\n", text).removesuffix("\x1a")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        remedy = "Is this the right file?" if RAW_BYTE in text else "Remove it"
        raise InputError(f"{path}:{line}: {control[0]!r} is a control character, not text. {remedy}")
    return _without_fence(path, text.replace("\xa0", " "))  # text pasted from a web page has both


def _without_fence(path: Path, text: str) -> str:
    """Blanks the lines of a Markdown fence around the whole text, so that the others keep their numbers."""
    lines = text.split("\n")
    filled = [number for number, line in enumerate(lines) if line.strip() and line[0] != "#"]
    for number in filled:
        if re.fullmatch(FENCE, lines[number]):
            if number not in (filled[0], filled[-1]):
                raise InputError(
                    f"{path}:{number + 1}: this is a Markdown fence, with text on both sides of it. "
                    "Keep only the YAML inside the fence"
                )
            lines[number] = ""
    return "\n".join(lines)


def _explain(error: MarkedYAMLError) -> str:
    problem, line = str(error.problem).removeprefix("but "), error.problem_mark.line + 1
    remedy = next((remedy for sign, remedy in _REMEDIES.items() if sign in problem), None)
    if not remedy and error.context_mark and error.context_mark.line + 1 < line:
        remedy = f"Check indents, quotes and brackets from line {error.context_mark.line + 1} on"
    return (
        f"{line}: this is not valid YAML: {problem[:200]}. {remedy or 'Check indents, quotes and brackets'}"
    )
