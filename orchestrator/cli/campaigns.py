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
    Path,
    typer.Option(metavar="DIR", help="The result folder. Runs that it already contains are not repeated."),
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Only list the runs, and show which of them are done.")
]
Detach = Annotated[
    bool, typer.Option("--detach", help="Run the campaign in the background. Watch it with `attach`.")
]
Report = Annotated[
    bool, typer.Option("--report/--no-report", help="Whether to write report.html at the end.")
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The campaign's result folder.")]
Replay = Annotated[
    int | None,
    typer.Option(
        min=0,
        metavar="N",
        help="For a field campaign, simulate the first N recorded requests under every policy, or none "
        "if N is 0. The default is 1000000, but `export` keeps the N of the previous replay.",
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
        typer.Option(
            metavar="ADDRESS",
            help="Distribute the runs through the Dask scheduler at this address. Each worker deploys its "
            "own containers, so this needs --emulate.",
        ),
    ] = None,
) -> None:
    """Run a playbook live, on boards, containers or processes.

    The command deploys the testbed if necessary, and afterwards takes down only what it started. If the
    testbed has containers or shaped boards, it asks for the sudo password. To resume an interrupted campaign,
    give the same command again.
    """
    from orchestrator.cli.campaign_session import Campaign, start

    campaign = Campaign(inventory, playbook, out, "emulated" if emulate else "live", dask=dask, report=report)
    start(campaign, dry_run=dry_run, detach=detach)


def simulate(
    inventory: InventoryFile,
    playbook: PlaybookFile,
    out: Out,
    jobs: Annotated[
        int, typer.Option("--jobs", "-j", min=1, metavar="N", help="Simulate this many runs in parallel.")
    ] = 1,
    dask: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Distribute the runs through the Dask scheduler at this address."
        ),
    ] = None,
    dry_run: DryRun = False,
    detach: Detach = False,
    report: Report = True,
) -> None:
    """Run a playbook in the simulator.

    A simulation contacts no node, and needs neither root nor an MQTT broker. To resume an interrupted
    campaign, give the same command again.
    """
    from orchestrator.cli.campaign_session import Campaign, start

    start(Campaign(inventory, playbook, out, "simulated", jobs, dask, report), dry_run=dry_run, detach=detach)


def attach(folder: Folder) -> None:
    """Watch the progress of a running campaign.

    The command ends when the campaign does, with the campaign's exit status. Ctrl-C stops the watching and
    leaves the campaign running.
    """
    from orchestrator.cli.campaign_session import follow

    follow(folder)


def stop(folder: Folder, report: Report = True, verbose: Verbose = False) -> None:
    """End a running campaign, and keep its results.

    For a field campaign, the command first collects the nodes' records and writes the runs. Any other
    campaign keeps the runs that have finished.
    """
    from orchestrator.cli.stopping import stop_campaign

    stop_campaign(folder, report=report)


def report(folder: Folder, replay: Replay = None) -> None:
    """Write the HTML report of a result folder.

    The command writes report.html from everything that the folder contains so far. It works at any moment of
    a field campaign.
    """
    from orchestrator.campaign.reporting import report_on

    print(report_on(folder, replay, _tell))


def compare(
    first: Annotated[Path, typer.Argument(metavar="DIR_A", help="The first result folder.")],
    second: Annotated[Path, typer.Argument(metavar="DIR_B", help="The result folder to compare with it.")],
    as_json: AsJson = False,
) -> None:
    """Compare the results in two result folders.

    The command shows each policy's hit ratios and latencies side by side, and says whether the policies rank
    in the same order.
    """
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
    to: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Write the files to this folder. The default is export/ in the result folder."
        ),
    ] = None,
    influxdb: Annotated[
        bool, typer.Option("--influxdb", help="Send the runs to InfluxDB instead of writing files.")
    ] = False,
    inventory: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="With --influxdb, take the `influxdb` settings from this inventory instead of the one in "
            "the result folder.",
        ),
    ] = None,
    replay: Replay = None,
) -> None:
    """Export a result folder's figures and tables.

    Figures are written as PDF and SVG, and tables as CSV and LaTeX. With --influxdb, the command sends the
    runs to InfluxDB instead.
    """
    if (to and influxdb) or (inventory and not influxdb):
        raise InputError(
            "--to applies only to an export of files, and --inventory only with --influxdb. Choose "
            "one kind of export"
        )
    if influxdb and replay is not None:
        raise InputError(
            "--replay applies only to an export of files, because InfluxDB gets only what was "
            "measured. Leave out --replay or --influxdb"
        )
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


def schema(
    kind: Annotated[FileKind, typer.Argument(metavar="KIND", help="Either `inventory` or `playbook`.")],
) -> None:
    """Print the JSON Schema of inventories or playbooks.

    An editor can use the schema to complete, explain and check the keys of a file.
    """
    import json

    from orchestrator.cli.schema import inventory_schema, playbook_schema

    print(json.dumps(inventory_schema() if kind is FileKind.inventory else playbook_schema(), indent=1))


COMMANDS: list[Callable[..., None]] = [run, simulate, attach, stop, report, compare, export, schema]
