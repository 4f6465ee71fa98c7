"""`doctor`."""

import json
from collections.abc import Callable
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer

from orchestrator.cli.arguments import AsJson, Emulate, InventoryFile, TrustNewHosts
from orchestrator.cli.labelled_lines import say, warn
from orchestrator.cli.verbosity import Verbose
from orchestrator.errors import InputError, RunError


def doctor(
    inventory_file: InventoryFile,
    as_json: AsJson = False,
    file: Annotated[
        Path, typer.Option("--out", metavar="FILE", help="Write the findings to this JSON file.")
    ] = Path("edgebed-doctor.json"),
    emulate: Emulate = False,
    trust_new_hosts: TrustNewHosts = False,
    verbose: Verbose = False,
) -> None:
    """Check this machine, each node and each link for problems.

    The command deploys the testbed if necessary, and afterwards takes down only what it started. It writes
    its findings to a file that you can attach to a bug report. If the testbed has containers or shaped
    boards, it asks for the sudo password.
    """
    from orchestrator.cli.sudo_prompt import ask_for_sudo, shaped_boards
    from orchestrator.config.inventory import load_inventory
    from orchestrator.doctor.bug_report import bug_report
    from orchestrator.doctor.examination import examine

    inventory = load_inventory(inventory_file)
    _write(file, "", "a")  # before minutes are spent
    if not emulate and (boards := shaped_boards(inventory)):
        with suppress(RunError):  # The examination meets the same refusal, and reports it as a failed check.
            ask_for_sudo(inventory_file, boards, trust_new_hosts=trust_new_hosts)
    checks = examine(inventory_file, inventory, warn, emulate=emulate, trust_new_hosts=trust_new_hosts)
    report = bug_report(checks, inventory)
    text = json.dumps(report, indent=2)
    if as_json:
        print(text)
    else:
        _print(report["checks"])
    _write(file, text + "\n", "w")
    warn(f"Wrote {file}. It contains host names and addresses, but no password, token or key.")
    if not report["ok"]:
        raise typer.Exit(1)


def _write(file: Path, text: str, mode: str) -> None:
    try:
        with file.open(mode, encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise InputError(
            f"{file}: cannot write this file: {error.strerror}. Name another file with --out"
        ) from None


def _print(checks: list[dict[str, Any]]) -> None:
    width = max(len(check["name"]) for check in checks)
    for subject, own in groupby(checks, lambda check: check["subject"]):
        say(subject)
        for check in own:
            label = f"  {check['status']:<7}  {check['name']:<{width}}  "
            for line in [*check["found"].splitlines(), *(check["remedy"] or "").splitlines()]:
                say(label + line)
                label = " " * len(label)
    counts = {
        status: sum(check["status"] == status for check in checks) for status in ("ok", "warning", "failed")
    }
    print(f"{counts['ok']} ok, {counts['warning']} with a warning, {counts['failed']} failed.")


COMMANDS: list[Callable[..., None]] = [doctor]
