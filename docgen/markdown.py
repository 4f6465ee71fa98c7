"""Markdown that reads the same on a code host and on the site."""

import re
import textwrap
from collections.abc import Iterable, Sequence


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def wrapped(text: str, indent: str = "", width: int = 120) -> str:
    return textwrap.fill(
        text, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )


def from_help(text: str) -> str:
    """Outside code spans, flags become code and asterisks stay asterisks."""
    parts = " ".join(text.split()).split("`")
    parts[::2] = [re.sub(r"--\w[\w-]*", r"`\g<0>`", prose).replace("*", r"\*") for prose in parts[::2]]
    return "`".join(parts)


def alternatives(words: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
