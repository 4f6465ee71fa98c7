"""Commands that carry out a campaign, and that read its results."""

import sys
from collections.abc import Callable
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.arguments import AsJson, Emulate, InventoryFile, PlaybookFile
from orchestrator.cli.verbosity import Verbose
from orchestrator.errors import InputError

Out = Annotated[
    Path, typer.Option(metavar="DIR", help="The result folder. Runs that it already holds are not redone.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="List the runs; do nothing.")]
Detach = Annotated[bool, typer.Option("--detach", help="Go on in the background; see `attach`.")]
Report = Annotated[bool, typer.Option("--report/--no-report", help="Draw report.html at the end.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]
Replay = Annotated[
    int | None,
    typer.Option(
        min=0,
        metavar="N",
        help="Of a field campaign, simulate the first N requests under every policy; 0 for none. "
        "Default: 1000000, and for `export` what the last replay was asked for.",
    ),
]


def run(
    inventory: InventoryFile,
    playbook: PlaybookFile,
    out: Out,
    emulate: Emulate = False,
    dry_run: DryRun = False,
    detach: Detach = False,
    report: Report = True,
    verbose: Verbose = False,
    dask: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="With --emulate: a Dask scheduler. Each worker gets a testbed."),
    ] = None,
) -> None:
    """Run a campaign live. Deploys if need be, and takes down only what it brought up."""
    from orchestrator.cli.campaign_session import Campaign, start

    campaign = Campaign(inventory, playbook, out, "emulated" if emulate else "live", dask=dask, report=report)
    start(campaign, dry_run=dry_run, detach=detach)


def simulate(
    inventory: InventoryFile,
    playbook: PlaybookFile,
    out: Out,
    jobs: Annotated[int, typer.Option("--jobs", "-j", min=1, metavar="N", help="Runs to do at once.")] = 1,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
    dry_run: DryRun = False,
    detach: Detach = False,
    report: Report = True,
) -> None:
    """Run a campaign in process: no root, no broker."""
    from orchestrator.cli.campaign_session import Campaign, start

    start(Campaign(inventory, playbook, out, "simulated", jobs, dask, report), dry_run=dry_run, detach=detach)


def attach(folder: Folder) -> None:
    """Watch a campaign until it ends, and exit as it does. Ctrl-C leaves it running."""
    from orchestrator.cli.campaign_session import follow

    follow(folder)


def stop(folder: Folder, report: Report = True, verbose: Verbose = False) -> None:
    """End a campaign now, with its results. A field campaign's records are collected first."""
    from orchestrator.cli.stopping import stop_campaign

    stop_campaign(folder, report=report)


def report(folder: Folder, replay: Replay = None) -> None:
    """Draw a result folder's report.html again, from all that it has now."""
    from orchestrator.campaign.reporting import report_on

    print(report_on(folder, replay, _tell))


def compare(first: Folder, second: Folder, as_json: AsJson = False) -> None:
    """Set two result folders side by side: hit ratios, latencies, and whether the policies rank the same."""
    from orchestrator.campaign.reporting import ResultsSoFar
    from orchestrator.cli.comparison import print_comparison
    from orchestrator.results.analysis.compare import compare_folders
    from orchestrator.results.storage import to_json

    comparison = compare_folders(ResultsSoFar(first), ResultsSoFar(second))
    if as_json:
        print(to_json(comparison), end="")
    else:
        print_comparison(comparison)


def export(
    folder: Folder,
    to: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: DIR/export.")] = None,
    influxdb: Annotated[bool, typer.Option("--influxdb", help="Send the runs to InfluxDB instead.")] = False,
    inventory: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take `influxdb:` from here, not from the folder's own."),
    ] = None,
    replay: Replay = None,
) -> None:
    """Write the figures as PDF and SVG, and the tables as CSV and LaTeX; or send the runs to InfluxDB."""
    if (to and influxdb) or (inventory and not influxdb):
        raise InputError("--to is for files, and --inventory goes with --influxdb. Choose one kind of export")
    if influxdb and replay is not None:
        raise InputError("--replay is for files, and InfluxDB gets only what was measured. Leave one out")
    if influxdb:
        _export_to_influxdb(folder, inventory)
    else:
        from orchestrator.campaign.exporting import export_from

        print(*export_from(folder, to or folder / "export", replay, _tell), sep="\n")


def _export_to_influxdb(folder: Path, inventory: Path | None) -> None:
    from orchestrator.campaign.field_folder import read_field
    from orchestrator.campaign.reporting import unfinished
    from orchestrator.results.folder import ResultFolder
    from orchestrator.results.influxdb.client import export_folder, settings_for

    results = ResultFolder(folder)
    settings = settings_for(results, inventory)
    if results.is_field and unfinished(results, read_field(folder)):
        advice = (
            f"{folder}: the campaign has not ended, and only whole runs are sent. Wait for its end, end it "
            f"with `orchestrator stop {folder}`, or leave --influxdb out to get partial results as files"
        )
        if not results.runs:
            raise InputError(advice)
        _tell(f"warning: {advice}")
    count = export_folder(results, settings, _tell)
    print(f"sent {count:,} points of {len(results.runs)} runs to {settings.url}")


def _tell(text: str) -> None:
    from orchestrator.results.analysis.table import printable

    print(printable(text, keep="\n"), file=sys.stderr, flush=True)


class FileKind(str, Enum):
    inventory = "inventory"
    playbook = "playbook"


def schema(kind: FileKind) -> None:
    """Print the JSON Schema of inventories or of playbooks, for an editor."""
    import json

    from orchestrator.cli.schema import inventory_schema, playbook_schema

    print(json.dumps(inventory_schema() if kind is FileKind.inventory else playbook_schema(), indent=1))


COMMANDS: list[Callable[..., None]] = [run, simulate, attach, stop, report, compare, export, schema]
