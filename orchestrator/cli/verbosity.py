"""--verbose: shows each command that is run on a node."""

import logging
import sys
from typing import Annotated

import typer

from orchestrator.config.text import printable


class _ToStandardError(logging.Handler):
    def emit(self, entry: logging.LogRecord) -> None:
        # Looked up each time: the live view and a lost terminal both replace sys.stderr.
        sys.stderr.write("".join(f"{printable(line)}\n" for line in entry.getMessage().split("\n")))
        sys.stderr.flush()


_HANDLER = _ToStandardError()


def is_verbose() -> bool:
    from orchestrator.provision.shell import COMMAND_LOG

    return _HANDLER in COMMAND_LOG.handlers


def _show_commands(wanted: bool) -> None:
    if wanted:
        from orchestrator.provision.shell import COMMAND_LOG

        COMMAND_LOG.setLevel(logging.DEBUG)
        COMMAND_LOG.addHandler(_HANDLER)


Verbose = Annotated[
    bool,
    typer.Option(
        "--verbose",
        "-v",
        callback=_show_commands,
        help="Print each command that is run on a node to standard error.",
    ),
]
