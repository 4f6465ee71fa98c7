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
        Path | None, typer.Option(metavar="FILE", help="Write an inventory of containers like this testbed.")
    ] = None,
    sample: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Measure only N of the links between nodes.")
    ] = None,
    emulate: Emulate = False,
    verbose: Verbose = False,
) -> None:
    """Measure each link against the inventory, and each node's processor."""
    from emulation.probes.probing import processor_here
    from orchestrator.cli.sudo_prompt import ask_for_sudo, shaped_boards
    from orchestrator.config.inventory import load_inventory
    from orchestrator.network import measure as measuring
    from orchestrator.network import table
    from orchestrator.network import twin as twins
    from orchestrator.provision.testbed import Testbed

    def notice(text: str) -> None:
        print(text, file=sys.stderr)

    inventory = load_inventory(inventory_file)
    if twin:
        twins.check_destination(twin)
    if not emulate and (boards := shaped_boards(inventory)):
        ask_for_sudo(inventory_file, boards)
    with Testbed(inventory_file, inventory, emulate=emulate, notice=notice).running() as testbed:
        measurement = measuring.measure(testbed, sample, notice)
    if as_json:
        print(json.dumps(measurement.as_json(), indent=2))
    else:
        table.show(measurement)
    if twin:
        twins.write_twin(twin, inventory, measurement, processor_here()["core_speed"])
        notice(f"wrote {twin}")
    if not measurement.ok:
        raise typer.Exit(1)


COMMANDS: list[Callable[..., None]] = [measure]
