"""Prints many nodes' output as it comes, in whole lines that say whose they are."""

import codecs
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from orchestrator.config.text import printable

LONGEST_LINE = 2**20  # characters; a longer one is broken, so that memory stays bounded
_printing = threading.Lock()


def say(text: str) -> None:
    _print([text], sys.stdout)


def warn(text: str) -> None:
    _print([text], sys.stderr)


@contextmanager
def labelled(node: str) -> Iterator[tuple[Callable[[bytes], None], Callable[[bytes], None]]]:
    """Where a node's standard output and error go."""
    output, errors = _Lines(node, sys.stdout), _Lines(node, sys.stderr)
    try:
        yield output.add, errors.add
    finally:
        output.end()
        errors.end()


class _Lines:
    def __init__(self, node: str, stream: TextIO) -> None:
        self._label, self._stream = f"{node} | ", stream
        self._decoder = codecs.getincrementaldecoder("utf-8")("backslashreplace")
        self._unfinished = ""

    def add(self, data: bytes) -> None:
        *lines, self._unfinished = (self._unfinished + self._decoder.decode(data)).split("\n")
        if len(self._unfinished) > LONGEST_LINE:
            lines, self._unfinished = [*lines, self._unfinished], ""
        _print([self._label + line.removesuffix("\r") for line in lines], self._stream)

    def end(self) -> None:
        if self._unfinished or self._decoder.getstate()[0]:
            self.add(b"\n")


def _print(lines: list[str], stream: TextIO) -> None:
    """What a node prints must not steer the terminal. Tabs stay, for `cut` and the like."""
    text = "".join(f"{line if line.isprintable() else _escaped(line)}\n" for line in lines)
    with _printing:
        stream.write(text.encode(stream.encoding, "backslashreplace").decode(stream.encoding))
        stream.flush()


def _escaped(line: str) -> str:
    return "\t".join(map(printable, line.split("\t")))
