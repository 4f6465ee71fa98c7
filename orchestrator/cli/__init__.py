"""The `orchestrator` command. A command imports what it needs when it runs, so that --help is quick."""

import atexit
import gc
import os
import signal
import sys
from typing import Annotated

import typer

from orchestrator.cli import campaigns, doctor, files, front, links, papers, purge, shelf, testbed, traces
from orchestrator.cli.setting import in_its_setting, spare_the_callers_folders
from orchestrator.cli.verbosity import Verbose
from orchestrator.errors import EdgebedError

app = typer.Typer(
    help="Edgebed is a testbed for cooperative edge caching.\n\nAn inventory file describes the "
    "nodes and their network, and a playbook file describes the requests and policies. To get "
    "examples of both, start with `orchestrator init`. Every command takes --help.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for group in (files, testbed, purge, shelf, doctor, campaigns, papers, links, front, traces):
    for command in group.COMMANDS:
        app.command()(in_its_setting(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"edgebed {version('edgebed')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Each option acts through its own callback."""


def main() -> None:
    spare_the_callers_folders()
    # Being told to stop cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Else the interpreter ends by collecting its libraries' objects, which takes a fifth of a short command.
    atexit.register(gc.freeze)
    # At the default of 700, a tenth of a short command goes to searching what its imports create.
    gc.set_threshold(10_000)
    # numpy's idle threads spin for 2 to the power of this many cycles, also just after its import.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    try:
        app(prog_name="orchestrator")
    except EdgebedError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
