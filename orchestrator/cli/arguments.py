"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

InventoryFile = Annotated[Path, typer.Argument(metavar="INVENTORY", help="The file that says where.")]
PlaybookFile = Annotated[Path, typer.Argument(metavar="PLAYBOOK", help="The file that says what.")]
Emulate = Annotated[
    bool, typer.Option("--emulate", help="Replace each node by a container; never contact its host.")
]
TrustNewHosts = Annotated[
    bool, typer.Option("--trust-new-hosts", help="Accept and remember host keys not seen before.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
