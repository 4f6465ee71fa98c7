"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

InventoryFile = Annotated[
    Path, typer.Argument(metavar="INVENTORY", help="The YAML file that describes the nodes and links.")
]
PlaybookFile = Annotated[
    Path, typer.Argument(metavar="PLAYBOOK", help="The YAML file that describes the requests and policies.")
]
Emulate = Annotated[
    bool,
    typer.Option(
        "--emulate", help="Replace each node with a container on this machine, and never contact its host."
    ),
]
TrustNewHosts = Annotated[
    bool,
    typer.Option(
        "--trust-new-hosts", help="Accept and remember the SSH host key of a board that is not yet known."
    ),
]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print the result as JSON, with nothing else on standard output.")
]
