"""Commands for starting out: init, check, policies, demo."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.arguments import InventoryFile
from orchestrator.cli.verbosity import Verbose


def init(folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path()) -> None:
    """Write example inventories and playbooks. A file that is there already is kept."""
    from orchestrator.config.examples import write_examples

    for path, written in write_examples(folder):
        print(f"{'wrote' if written else 'kept '} {path}")
    files = f"{folder / 'inventory/emulated.yaml'} {folder / 'playbooks/demo.yaml'}"
    print(f"\nNext: orchestrator simulate {files} --out results/first")


def check(
    inventory: InventoryFile,
    playbook: Annotated[Path | None, typer.Argument(metavar="[PLAYBOOK]", help="Check it too.")] = None,
) -> None:
    """Validate an inventory, and a playbook with its workload and networks. Touches no node."""
    from orchestrator.cli.file_check import check_files

    for line in check_files(inventory, playbook):
        print(line)


def policies(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Only this one, or a .py file.")
    ] = None,
) -> None:
    """List the policies and their options."""
    from orchestrator.cli.policy_list import describe_policies

    print(describe_policies(name))


def _or_a_new_folder(out: Path | None) -> Path:
    return out or Path("results", time.strftime("demo-%Y%m%d-%H%M%S"))


def demo(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", callback=_or_a_new_folder, help="Default: a new folder in results/."),
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Run LRU, MAAC and forecast live on three emulated boards; without sudo, on local processes."""
    from emulation.root.calls import obtain_root
    from emulation.root.sudo import NoRoot
    from orchestrator.cli.campaigns import run
    from orchestrator.config.examples import examples_folder
    from orchestrator.network.testbed_network import explained

    inventory = "emulated"
    with explained():
        try:
            obtain_root()
        except NoRoot as refusal:
            inventory = "local"
            print(
                f"Containers need root, and {refusal.cause}.\n"
                "So the nodes are local processes. That leaves out SSH provisioning, CPU and memory limits,\n"
                "and link delay and rate: latencies are loopback's."
            )
    examples = examples_folder()
    files = examples / "inventory" / f"{inventory}.yaml", examples / "playbooks" / "demo.yaml"
    run(*files, out=_or_a_new_folder(out))


COMMANDS: list[Callable[..., None]] = [init, check, policies, demo]
