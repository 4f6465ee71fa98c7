"""A campaign from the command line: in this process, in one of its own, or watched from another."""

import os
import shlex
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import typer

from emulation.root.calls import obtain_root, sharing_root
from orchestrator.campaign.conduct import Campaign, conduct
from orchestrator.campaign.plan import interleave
from orchestrator.campaign.progress import INTERVAL, PROGRESS
from orchestrator.campaign.writer import finished_runs, writing
from orchestrator.cli.printing import print_table, say
from orchestrator.cli.progress_view import ProgressView
from orchestrator.cli.sudo_prompt import ask_for_sudo, shaped_boards
from orchestrator.cli.terminal import LOG, outlive_the_terminal
from orchestrator.cli.verbosity import is_verbose
from orchestrator.config.inventory import load_inventory
from orchestrator.errors import RunError
from orchestrator.network import sudo_passwords
from orchestrator.results.analysis.caveats import describe_caveats
from orchestrator.results.analysis.expectations import judge, passed
from orchestrator.results.analysis.groups import describe
from orchestrator.results.analysis.metrics import COST
from orchestrator.results.analysis.table import Column, Table
from orchestrator.results.analysis.tables import policies_table
from orchestrator.results.folder import REPORT, ResultFolder, read_json
from orchestrator.results.lock import is_locked
from orchestrator.results.own_values import describe_errors

INTERRUPTED = 130


def start(campaign: Campaign, *, dry_run: bool, detach: bool) -> None:
    if dry_run:
        _list_runs(campaign)
        return
    _ask_for_passwords(campaign)
    if detach:
        _detach(campaign)
    else:
        outlive_the_terminal(campaign.out)
        try:
            with closing(ProgressView()) as view:
                folder = conduct(campaign, view.show)
        except KeyboardInterrupt:
            print(_parting_words(campaign.out), file=sys.stderr)
            raise typer.Exit(INTERRUPTED) from None
        conclude(folder)


def watch(path: Path) -> dict[str, Any]:
    """Until no process writes there. Returns its last snapshot."""
    with closing(ProgressView()) as view:
        while is_locked(path):
            if (snapshot := _snapshot(path)) and not snapshot["ended"]:
                view.show(snapshot)
            time.sleep(INTERVAL)
        if snapshot := _snapshot(path):
            view.show(snapshot | {"ended": True})
    return snapshot


def follow(path: Path) -> None:
    ResultFolder(path)
    try:
        snapshot = watch(path)
    except KeyboardInterrupt:
        say(f"The campaign is still running. To end it: orchestrator stop {shlex.quote(str(path))}")
        return
    folder = ResultFolder(path)
    if len(folder.finished) < folder.planned:
        cause = snapshot.get("error") or "its process was killed"
        raise RunError(
            f"{path}: the campaign stopped after {len(folder.finished)} of {folder.planned} runs: {cause}. "
            "To finish it, repeat the command that started it"
        )
    conclude(folder)


def _parting_words(out: Path) -> str:
    from orchestrator.field.ledger import Ledger

    if (ledger := Ledger.read(out)) is None or ledger.has_ended:
        return f"Stopped. To finish the remaining runs in {out}, give the same command again."
    folder = shlex.quote(str(out))
    return (
        "Stopped. The nodes keep serving and recording. To collect their records, repeat this command.\n"
        f"For the results so far: orchestrator report {folder}\n"
        f"To end the campaign: orchestrator stop {folder}"
    )


def _ask_for_passwords(campaign: Campaign) -> None:
    """Before the live view can draw over a prompt, and before a detached campaign has no terminal."""
    if campaign.fidelity == "simulated" or campaign.dask:
        return
    from orchestrator.network.placement import Placement
    from orchestrator.network.testbed_network import explained
    from orchestrator.provision.kinds import placements_in

    inventory, emulate = load_inventory(campaign.inventory), campaign.fidelity == "emulated"
    needs_root = (
        os.geteuid() != 0 and Placement.EMULATED in placements_in(inventory, emulate=emulate).values()
    )
    boards = [] if emulate else shaped_boards(inventory)
    plan = campaign.plan() if needs_root or boards else None
    if plan is None or len(finished_runs(campaign.out, plan, campaign.fidelity)) == len(plan.runs):
        return
    if needs_root:
        with explained():
            obtain_root()
    if boards:
        ask_for_sudo(campaign.deployed_from or campaign.inventory, boards)


def conclude(folder: ResultFolder) -> None:
    print_table(policies_table(folder, [COST, "hit_ratio", "mean_latency_ms"]))
    if folder.experiment["playbook"].get("field") and folder.planned > 1:
        say(
            "Each policy served different requests, so this table does not rank them. For a fair "
            "comparison, the report replays the recorded requests under every policy."
        )
    for status in ("degraded", "failed"):
        if runs := [run for run in folder.runs if run["status"] == status]:
            reason = runs[0]["reasons"][0].splitlines()[-1]
            worker = f", on {runs[0]['worker']}" if runs[0].get("worker") else ""
            kind = "warning" if status == "degraded" else "error"
            say(
                f"{kind}: {len(runs)} of {folder.planned} runs {status}. {runs[0]['label']}{worker}: {reason}"
            )
    for caveat in describe_caveats(folder.runs):
        say(caveat)
    if errors := describe_errors(folder.runs):
        for line in "\n".join(f"error: {error}" for error in errors).splitlines():
            say(line)
        say(
            "The runs are kept. Fix the metric and give the same command again, which computes the "
            "metric without repeating the runs."
        )
    for verdict in judge(folder):
        word = "holds" if verdict["holds"] else "DOES NOT HOLD"
        details = "; ".join(verdict["details"][: 1 if verdict["holds"] else 5])
        say(f"Expectation {word}: {verdict['expectation']} ({details})")
    report = folder.path / REPORT
    say(f"Report: {report}" if report.exists() else f"Results: {folder.path}")
    if not passed(folder):
        raise typer.Exit(1)


def _list_runs(campaign: Campaign) -> None:
    plan = campaign.plan()
    done = finished_runs(campaign.out, plan, campaign.fidelity)
    titles = ("Run", "Policy", "Route", "Seed", "Sweep", "State")
    table = Table("runs", "", [Column(title, title) for title in titles])
    for run in interleave(plan.runs):
        point = describe(run.written_point)
        state = "done" if run.number in done else "to do"
        table.rows.append([str(run.number), run.label, run.route, str(run.seed), point, state])
    print_table(table)
    say(f"{len(plan.runs)} runs, {len(plan.runs) - len(done)} to do, in this order")


def _detach(campaign: Campaign) -> None:
    with writing(campaign.out, campaign.plan(), campaign.fidelity):
        (campaign.out / PROGRESS).unlink(missing_ok=True)
    command = [
        sys.executable,
        "-m",
        "orchestrator",
        "simulate" if campaign.fidelity == "simulated" else "run",
    ]
    options = {
        f"--out={campaign.out}": True,
        "--emulate": campaign.fidelity == "emulated",
        f"--jobs={campaign.jobs}": campaign.jobs > 1,
        f"--dask={campaign.dask}": campaign.dask,
        "--no-report": not campaign.report,
        "--verbose": campaign.fidelity != "simulated" and is_verbose(),
    }
    command += [*(option for option, wanted in options.items() if wanted), "--"]
    command += [str(campaign.inventory), str(campaign.playbook)]
    with (campaign.out / LOG).open("ab") as log:
        child = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
            **sharing_root(sudo_passwords.environment()),
        )
    while not _snapshot(campaign.out):
        if child.poll():
            raise RunError(f"the campaign did not start. See {campaign.out / LOG}")
        time.sleep(0.05)
    say(f"The campaign runs as process {child.pid}. Watch it with: orchestrator attach {campaign.out}")


def _snapshot(path: Path) -> dict[str, Any]:
    return read_json(path / PROGRESS) if (path / PROGRESS).exists() else {}
