"""deploy, status, logs, ssh and down."""

import json
import os
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli.arguments import AsJson, Emulate, InventoryFile, TrustNewHosts
from orchestrator.cli.verbosity import Verbose
from orchestrator.errors import RunError

if TYPE_CHECKING:
    from orchestrator.provision.deploy.report import DeployReport


def deploy(
    inventory: InventoryFile,
    emulate: Emulate = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show what the deploy would do, and change nothing.")
    ] = False,
    trust_new_hosts: TrustNewHosts = False,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Install the agent on every node, and start the testbed.

    The agents, the MQTT broker and the origin keep running until `down`. If the testbed has containers, the
    command asks for your sudo password.
    """
    from orchestrator.config.inventory import load_inventory
    from orchestrator.provision.parallel import by_cause
    from orchestrator.provision.testbed import Testbed

    testbed = Testbed(
        inventory, load_inventory(inventory), emulate=emulate, notice=notice, trust_new_hosts=trust_new_hosts
    )
    report = testbed.plan() if dry_run else testbed.deploy()
    if as_json:
        nodes = {name: {"changed": each.changed, **vars(each)} for name, each in report.nodes.items()}
        services = {name: {"changed": changed} for name, changed in report.services.items()}
        found = {"nodes": nodes, "services": services, "links": [link.as_json() for link in report.links]}
        print(json.dumps({**found, "mode": testbed.mode, "dry_run": dry_run}))
    else:
        _print_report(report, dry_run)
    for name, node in report.nodes.items():
        for note in node.notes:
            notice(f"{name}: {note}")
        for warning in node.warnings:
            notice(f"warning: {name}: {warning}")
    if failures := report.failures:
        raise RunError(plain(f"{len(failures)} of {len(report.nodes)} nodes failed:\n{by_cause(failures)}"))


def status(
    inventory: InventoryFile,
    emulate: Emulate = False,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Show the state of a deployed testbed's nodes and services."""
    from orchestrator.provision.deployed import DeployedTestbed

    with DeployedTestbed(inventory, emulate) as testbed:
        found = testbed.status()
    if as_json:
        print(json.dumps(found))
    elif not found["deployed"]:
        print(f"{inventory} is not deployed.")
    else:
        rows = [[name, node["state"], node["url"], _remarks(node)] for name, node in found["nodes"].items()]
        print_rows([*rows, *([name, state, "", ""] for name, state in found["services"].items())])
        if found["in_use_by"]:
            print(f"In use by process {found['in_use_by']}.")


def logs(
    inventory: InventoryFile,
    node: Annotated[
        str | None,
        typer.Argument(
            metavar="NODE", help="A node's name, `broker` or `origin`. By default, all logs are shown."
        ),
    ] = None,
    lines: Annotated[
        int,
        typer.Option(
            "--lines", "-n", min=1, metavar="N", help="Show this many lines from the end of each log."
        ),
    ] = 50,
    emulate: Emulate = False,
    verbose: Verbose = False,
) -> None:
    """Show the latest log lines of the agents, broker and origin."""
    from orchestrator.provision.deployed import DeployedTestbed
    from orchestrator.provision.parallel import by_cause

    with DeployedTestbed(inventory, emulate) as testbed:
        texts, causes = testbed.logs(node, lines)
    for name, text in texts.items():
        for line in text.splitlines():
            print(plain(line if node else f"{name} | {line}"))
    if causes:
        raise RunError(plain(f"some logs could not be read:\n{by_cause(causes)}"))


def ssh(
    inventory: InventoryFile,
    node: Annotated[
        str | None,
        typer.Argument(
            metavar="NODE", help="The node's name. You can leave it out if the testbed has only one node."
        ),
    ] = None,
    command: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="COMMAND", help="The command to run, written after `--`. By default, a shell opens."
        ),
    ] = None,
    emulate: Emulate = False,
    verbose: Verbose = False,
) -> None:
    """Open a shell on a deployed node, or run a command there."""
    from orchestrator.provision.deployed import DeployedTestbed

    program = DeployedTestbed(inventory, emulate).shell_command(node, command or [])
    os.execv(program[0], program)


def down(
    inventory: InventoryFile,
    emulate: Emulate = False,
    purge: Annotated[
        bool, typer.Option("--purge", help="Also delete the agents' code, the cached files and the logs.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Stop the agents and services of a testbed.

    If the testbed has containers, the command removes them, and asks for your sudo password to do so.
    """
    from orchestrator.provision.deployed import DeployedTestbed

    testbed = DeployedTestbed(inventory, emulate)
    print(f"{inventory} is down." if testbed.down(purge) else f"{inventory} is not deployed.")
    if (campaign := testbed.carried_campaign) and campaign.exists():
        fate = "are deleted" if purge else "stay on boards, but not on containers"
        notice(
            f"warning: the field campaign in {campaign} had not ended. Records that it had not collected "
            f"{fate}. To get its results, run `orchestrator stop` on that folder"
        )
    if testbed.hides_another:
        notice(
            "Only the emulated testbed was taken down. The inventory's real nodes are deployed too. "
            "To take them down, run this again."
        )


def plain(text: str) -> str:
    """Names and logs must not steer the terminal."""
    from orchestrator.config.text import printable

    return "\n".join(map(printable, text.expandtabs().split("\n")))


def notice(text: str) -> None:
    print(plain(text), file=sys.stderr)


def print_rows(rows: Sequence[Sequence[str | None]]) -> None:
    cells = [[plain(cell or "") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _print_report(report: "DeployReport", dry_run: bool) -> None:
    words = {True: "would change" if dry_run else "changed", False: "unchanged"}
    rows: list[Sequence[str | None]] = [
        [name, "failed", "", ""]
        if node.error
        else [name, words[node.changed], node.url, ", ".join(node.steps)]
        for name, node in report.nodes.items()
    ]
    print_rows([*rows, *([name, words[changed], "", ""] for name, changed in report.services.items())])
    if report.links:
        working = [link for link in report.links if not link.failure]
        relayed = sum(link.relayed for link in working)
        remark = f", {relayed} of them relayed" if relayed else ""
        print(f"{len(working)} of {len(report.links)} links work{remark}.")


def _remarks(node: dict[str, Any]) -> str:
    remarks = [node.get("error"), node.get("lease")]
    if node["state"] == "running":
        remarks.append(f"{node['objects']} objects, {node['used']:,} of {node['capacity']:,} bytes")
        remarks += [node["provider"], None if node["broker_connected"] else "not connected to the broker"]
    return "; ".join(filter(None, remarks))


COMMANDS: list[Callable[..., None]] = [deploy, status, logs, ssh, down]
