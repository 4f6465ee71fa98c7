"""`measure`."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.arguments import AsJson, Emulate, InventoryFile
from orchestrator.cli.verbosity import Verbose


def measure(
    inventory_file: InventoryFile,
    as_json: AsJson = False,
    twin: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Also time each node, and write to this file an inventory of containers that imitates the "
            "measured testbed.",
        ),
    ] = None,
    sample: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Measure only N of the links between nodes, and the access links of N nodes.",
        ),
    ] = None,
    emulate: Emulate = False,
    verbose: Verbose = False,
) -> None:
    """Measure the links, and compare them with the inventory.

    The command also measures the speed of each node's processor. It deploys the testbed if necessary, and
    exits with status 1 if a link differs from the inventory. If the testbed has containers or shaped boards,
    it asks for the sudo password.
    """
    from emulation.probes.probing import processor_here
    from orchestrator.cli import node_speeds
    from orchestrator.cli.sudo_prompt import ask_for_sudo, shaped_boards
    from orchestrator.config.inventory import load_inventory
    from orchestrator.network import measure as measuring
    from orchestrator.network import table
    from orchestrator.network import twin as twins
    from orchestrator.provision.testbed import Testbed

    def notice(text: str) -> None:
        print(text, file=sys.stderr)

    inventory = load_inventory(inventory_file)
    for file in inventory.series_files():
        notice(file.note)
    if twin:
        twins.check_destination(twin)
    if not emulate and (boards := shaped_boards(inventory)):
        ask_for_sudo(inventory_file, boards)
    with Testbed(inventory_file, inventory, emulate=emulate, notice=notice).running() as testbed:
        measurement = measuring.measure(testbed, sample, notice)
        speeds = node_speeds.time_nodes(testbed, notice) if twin else {}
    for name, speed in speeds.items():
        found = measurement.nodes[name]
        found["timings"] = node_speeds.as_json(speed)
        for warning in node_speeds.warnings_of(speed, inventory.nodes[name].cache, found.get("memory")):
            notice(f"warning: {name}: {warning}")
    if as_json:
        print(json.dumps(measurement.as_json(), indent=2))
    else:
        table.show(measurement)
        if speeds:
            node_speeds.show(speeds)
    if twin:
        timings = {name: node_speeds.timings_of(speed) for name, speed in speeds.items()}
        twins.write_twin(twin, inventory, measurement, processor_here()["core_speed"], timings)
        notice(f"wrote {twin}")
    if not measurement.ok:
        raise typer.Exit(1)


COMMANDS: list[Callable[..., None]] = [measure]
