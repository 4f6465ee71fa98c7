"""Commands for starting out: init, check, policies, demo."""

import shlex
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.arguments import InventoryFile
from orchestrator.cli.verbosity import Verbose

_GUIDE = """
An inventory says where an experiment runs:
  inventory/emulated.yaml  three containers on this machine (a live run asks for sudo)
  inventory/local.yaml     three processes on this machine (no root needed)
  inventory/lab.yaml       your own boards, once you have filled in their hosts

A playbook says which requests and policies to run:
  playbooks/demo.yaml      two heuristic and two learning policies on the same requests
  playbooks/sweep.yaml     several policies, cache sizes and seeds
  playbooks/own_*/         a policy, a workload and a metric to copy for your own
  playbooks/ppo/           a script that trains a policy with PPO
  playbooks/papers/        the experiments of published papers

Next, try a simulation. It needs no root, and starts no container:"""
# No page of the manual uses this result folder: a folder that contains another campaign is refused.
_FIRST_COMMAND = "orchestrator simulate inventory/emulated.yaml playbooks/demo.yaml --out results/hello"


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder to write the examples to.")
    ] = Path(),
) -> None:
    """Write example inventories and playbooks to a folder.

    The command never overwrites an existing file.
    """
    from orchestrator.config.examples import write_examples

    is_new = [written for _, written in write_examples(folder)]
    print(_what_was_written(sum(is_new), is_new.count(False), folder))
    print(_GUIDE)
    if folder.resolve() != Path.cwd():
        print(f"  cd {shlex.quote(str(folder))}")
    print(f"  {_FIRST_COMMAND}")


def _what_was_written(written: int, kept: int, folder: Path) -> str:
    if not written:
        return f"All the example files are already in {folder.resolve()}, so nothing was changed."
    wrote = f"Wrote {written} example file{'s' * (written > 1)} to {folder.resolve()}"
    return f"{wrote}, and kept the {kept} that it already had." if kept else f"{wrote}."


def check(
    inventory: InventoryFile,
    playbook: Annotated[
        Path | None, typer.Argument(metavar="PLAYBOOK", help="A playbook to check against the inventory.")
    ] = None,
) -> None:
    """Check an inventory and a playbook for mistakes.

    The command also reads the playbook's workload, and exports the neural networks of your own learners. It
    contacts no node.
    """
    from orchestrator.cli.file_check import check_files

    for line in check_files(inventory, playbook):
        print(line)


def policies(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="NAME", help="Show only the policy with this name, or the policy in this .py file."
        ),
    ] = None,
) -> None:
    """List the caching policies, with their options and defaults."""
    from orchestrator.cli.policy_list import describe_policies

    print(describe_policies(name))


def _or_a_new_folder(out: Path | None) -> Path:
    return out or Path("results", time.strftime("demo-%Y%m%d-%H%M%S"))


def demo(
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            callback=_or_a_new_folder,
            help="The result folder. The default is a new folder in results/.",
        ),
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Run a short demonstration on three containers.

    The demo runs two heuristic and two learning policies live, and writes a report. Containers need root, so
    it asks for your sudo password. If it cannot get root, it uses local processes instead.
    """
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
                "The nodes are local processes instead. They are not deployed over SSH, and they have no\n"
                "CPU or memory limits. Their links have no added delay or rate limit, so latencies are low."
            )
    examples = examples_folder()
    files = examples / "inventory" / f"{inventory}.yaml", examples / "playbooks" / "demo.yaml"
    run(*files, out=_or_a_new_folder(out))


COMMANDS: list[Callable[..., None]] = [init, check, policies, demo]
