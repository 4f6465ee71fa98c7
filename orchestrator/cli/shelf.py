"""exec and copy."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli.arguments import AsJson, Emulate, InventoryFile, TrustNewHosts
from orchestrator.cli.labelled_lines import labelled, say, warn
from orchestrator.cli.verbosity import Verbose
from orchestrator.config.text import printable
from orchestrator.errors import InputError, RunError

if TYPE_CHECKING:
    from orchestrator.provision.framing import Sink

Nodes = Annotated[
    list[str] | None,
    typer.Option(
        "--node",
        metavar="NAME",
        help="Use only this node, or the nodes that match a pattern such as 'pi-*'. You can repeat the "
        "option. By default, all nodes are used.",
    ),
]


def exec(
    inventory: InventoryFile,
    command: Annotated[
        list[str],
        typer.Argument(
            metavar="COMMAND",
            help="The command, written after `--`. Give a program and its arguments, or one quoted line "
            "for /bin/sh.",
        ),
    ],
    node: Nodes = None,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Stop the command on any node where it runs for longer than this."
        ),
    ] = None,
    as_json: AsJson = False,
    emulate: Emulate = False,
    trust_new_hosts: TrustNewHosts = False,
    verbose: Verbose = False,
) -> None:
    """Run a command on many nodes in parallel.

    Each line of output starts with the name of its node. Boards do not have to be deployed first, but
    containers and local nodes do.
    """
    from orchestrator.provision.shelf.commands import command_line, run_on
    from orchestrator.provision.shelf.nodes import Shelf

    if timeout is not None and not timeout > 0:
        raise InputError(
            "--timeout must be more than 0 seconds. Leave it out to wait for as long as it takes"
        )
    kept: dict[str, tuple[bytearray, bytearray]] = defaultdict(lambda: (bytearray(), bytearray()))

    @contextmanager
    def keep(name: str) -> Iterator[tuple["Sink", "Sink"]]:
        yield kept[name][0].extend, kept[name][1].extend

    with Shelf(inventory, emulate=emulate, trust_new_hosts=trust_new_hosts) as shelf:
        names = shelf.select(node or [])
        outputs = keep if as_json else labelled
        statuses, causes = run_on(shelf, names, command_line(command), timeout, outputs, _failed)
    if as_json:
        nodes = {
            name: {
                "status": statuses.get(name),
                "stdout": kept[name][0].decode(errors="replace"),
                "stderr": kept[name][1].decode(errors="replace"),
                "error": causes.get(name),
            }
            for name in names
        }
        print(json.dumps({"nodes": nodes}))
    failures = [
        name if name in causes else f"{name} (status {statuses[name]})"
        for name in names
        if statuses.get(name) != 0
    ]
    _conclude(failures, len(names))


def copy(
    inventory: InventoryFile,
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE",
            help="The files or folders to copy. `:PATH` is a path on every node, `NODE:PATH` is on one "
            "node, and a plain path is on this machine.",
        ),
    ],
    destination: Annotated[
        str,
        typer.Argument(
            metavar="DESTINATION",
            help="Where to copy them: a path on the nodes if the sources are on this machine, and the "
            "other way round.",
        ),
    ],
    node: Nodes = None,
    as_json: AsJson = False,
    emulate: Emulate = False,
    trust_new_hosts: TrustNewHosts = False,
    verbose: Verbose = False,
) -> None:
    """Copy files and folders to or from many nodes in parallel.

    `copy lab.yaml clips :data/` sends the folder clips to every node. `copy lab.yaml :notes.txt out` fetches
    each node's file as `out/NODE/notes.txt`.
    """
    from orchestrator.provision.shelf.copies import Copy, Place
    from orchestrator.provision.shelf.nodes import Shelf

    with Shelf(inventory, emulate=emulate, trust_new_hosts=trust_new_hosts) as shelf:
        job = Copy(shelf, [*map(Place.of, sources)], Place.of(destination), node or [], warn)
        copies, causes = job.run(_failed)
    nodes: dict[str, dict[str, object]] = {
        name: {"files": None, "bytes": None, "error": cause} for name, cause in causes.items()
    }
    for name, copied in copies.items():
        for problem in copied.problems:
            _failed(name, f"left out {problem}")
        nodes[name] = {
            "files": copied.files,
            "bytes": copied.size,
            "error": "; ".join(copied.problems) or None,
        }
        if not as_json:
            say(f"{name}: copied {copied.files:,} file{'s' * (copied.files != 1)}, {copied.size:,} bytes")
    if as_json:
        print(json.dumps({"nodes": nodes}))
    _conclude([name for name, outcome in nodes.items() if outcome["error"]], len(nodes))


def _failed(name: str, cause: str) -> None:
    warn(f"{name}: {cause}")


def _conclude(failures: list[str], count: int) -> None:
    if failures:
        raise RunError(printable(f"{len(failures)} of {count} nodes failed: {', '.join(failures)}"))


COMMANDS: list[Callable[..., None]] = [exec, copy]
