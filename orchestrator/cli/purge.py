"""The `purge` command."""

import json
from collections.abc import Callable
from typing import Annotated

import typer

from orchestrator.cli.arguments import AsJson, Emulate, InventoryFile
from orchestrator.cli.testbed import notice, plain, print_rows
from orchestrator.cli.verbosity import Verbose
from orchestrator.errors import RunError


def purge(
    inventory: InventoryFile,
    target: Annotated[
        str | None,
        typer.Argument(
            metavar="KEY_OR_PREFIX",
            help="The path or URL of the object. If it ends in / or *, it is a prefix, and selects all "
            "objects that start with it. By default, all objects are removed.",
        ),
    ] = None,
    emulate: Emulate = False,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Remove cached objects from every deployed node."""
    from orchestrator.provision.deployed import DeployedTestbed
    from orchestrator.provision.parallel import by_cause
    from orchestrator.provision.purge_target import read_target

    with DeployedTestbed(inventory, emulate) as testbed:
        named = read_target(target, testbed.origin_url())
        dropped, causes = testbed.purge(named)
    if as_json:
        nodes = {name: {"dropped": count, "error": causes.get(name)} for name, count in dropped.items()}
        print(json.dumps({named.kind: named.text, "nodes": nodes}))
    else:
        print(plain(f"Purging {named}:"))
        print_rows([[name, "failed" if name in causes else _objects(dropped[name])] for name in dropped])
    if causes:
        raise RunError(
            plain(
                f"{len(causes)} of {len(dropped)} nodes were not purged, and may pass old copies to the "
                f"others. Fix the following, and then purge again:\n{by_cause(causes)}"
            )
        )
    if named.kind == "key" and not any(dropped.values()):
        notice(f"No node held that key. To purge all keys that start with it, write '/{named.text}*'.")


def _objects(count: int) -> str:
    return f"dropped {count:,} object{'' if count == 1 else 's'}"


COMMANDS: list[Callable[..., None]] = [purge]
