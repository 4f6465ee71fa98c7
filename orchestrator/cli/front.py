"""The `front` command."""

from collections.abc import Callable
from typing import Annotated

import typer

from orchestrator.cli.arguments import Emulate, InventoryFile
from orchestrator.errors import RunError


def front(
    inventory: InventoryFile,
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65535, help="The port to listen on. With 0, a free port is chosen."
        ),
    ] = 8080,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    emulate: Emulate = False,
) -> None:
    """Run a proxy that gives a deployed testbed one address.

    The proxy sends each request to the node that has the fewest requests under way.
    """
    from agent_node.front.proxy import run_front
    from orchestrator.provision.deployed import DeployedTestbed

    with DeployedTestbed(inventory, emulate) as testbed:
        urls, token = testbed.endpoints()
    if not urls:
        raise RunError(f"{inventory} is not deployed. Run `orchestrator deploy` on it first")
    try:
        run_front(urls, token, host, port, lambda bound: print(f"Serving on {host} port {bound}", flush=True))
    except OSError as error:
        raise RunError(
            f"cannot listen on {host} port {port}: {error.strerror}. Choose another --port"
        ) from None


COMMANDS: list[Callable[..., None]] = [front]
